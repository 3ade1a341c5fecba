"""One file in, one recording out. A new file format is a reader in formats/, and a row of `FORMATS` in reading.py."""
