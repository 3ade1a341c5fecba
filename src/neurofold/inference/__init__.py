"""A finished run as a model for new recordings, at its own clinic or another."""
