"""Fit one fold, save it, and track it."""
