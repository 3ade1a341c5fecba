"""One job, from recordings to a run folder. cross_validation.py shows it on one page."""
