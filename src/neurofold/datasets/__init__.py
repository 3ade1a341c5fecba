"""Cohorts: which recordings there are, whose they are, and one check of each."""
