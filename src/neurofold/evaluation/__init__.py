"""Predictions in; metrics, intervals, tests, rankings and confounds out. Numbers only: report/ shows them."""
