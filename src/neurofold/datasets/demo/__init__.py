"""The simulated cohorts that stand in when no data_dir is given."""
