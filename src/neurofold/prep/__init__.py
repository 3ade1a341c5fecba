"""Recordings in, a store of examples out. build.py shows the whole step, pipeline.py its stages."""
