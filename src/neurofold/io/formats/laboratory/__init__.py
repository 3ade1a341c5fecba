"""The native files of laboratory systems, each through the library that its field uses."""
