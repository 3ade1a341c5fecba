"""Metrics, intervals, tests, confounds and rankings, from predictions. `report` shows them."""
