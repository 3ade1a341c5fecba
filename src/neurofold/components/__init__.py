"""Code that settings name by `_target_`: importing, calling, isolating and fingerprinting it."""
