"""One reader a file format. Each gives microvolts, with the channels named as the file names them.

A new one is listed in `FORMATS`, in `io/reading.py`.
"""
