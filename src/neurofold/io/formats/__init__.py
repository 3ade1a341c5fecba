"""One reader a file format. Each gives microvolts, and describes the channels as the file does.

A new one is listed in `FORMATS`, in `io/reading.py`.
"""
