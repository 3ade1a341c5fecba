"""The sections of a clinical paper: who took part, how the calls fare, and the checklists."""
