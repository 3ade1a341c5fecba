"""Predictions in; metrics, intervals, comparisons and the report out."""
