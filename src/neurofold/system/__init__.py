"""This process and its machine: cores, memory, global state, other processes and the terminal."""
