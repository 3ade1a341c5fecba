"""Signals in .mat files: a plain array, and the layouts of laboratory systems and toolboxes."""
