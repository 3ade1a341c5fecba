"""A model away from home: how unlike its training recordings new ones are, and a clinic's own normal values."""
