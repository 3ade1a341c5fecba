"""Signals as text: any table of samples, and the layouts of laboratory systems."""
