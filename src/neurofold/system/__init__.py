"""This process and its machine: cores, memory, signals and the terminal."""
