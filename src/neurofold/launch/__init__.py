"""From overrides to typed jobs, and their launch. This is the one package that knows Hydra."""
