"""Code that settings name by `_target_`: finding it, calling it, and noticing when it changes."""
