"""Checks that a machine can train, and gives the CPU's results. They read no recordings."""
