"""One file in, one recording out. recordings.py describes the stages between them.

A new file format is a reader in formats/, and a row of `FORMATS` in reading.py.
"""
