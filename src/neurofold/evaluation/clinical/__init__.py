"""The numbers of a clinical paper, each with the person as the unit."""
