"""Thin commands, and the only place that knows Hydra."""
