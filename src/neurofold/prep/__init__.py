"""Recordings in, a store of examples out."""
