"""Whole jobs that join the stages: cross-validate, predict, validate on another cohort."""
