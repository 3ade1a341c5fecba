"""A finished run as a model for new recordings, at its own clinic or another.

A recording goes through three stages, and each has one type:

1. `Screened` (screening.py): it has been read and checked against the run. Beside it, `Prepared`
   holds its signal and its examples, only until they are scored.
2. `Scored` (scorer.py): the same, with its probabilities and its distance from the training data.
3. `ScoredBatch` (scorer.py): all the recordings, with what can only be said of them together.

`predict` makes a `Prediction` of the batch (prediction.py). An external validation, which knows the
labels, makes a `ScoredCohort` of it (external_cohort.py) and keeps that as a run (external_run.py).
`export` makes a copy of a run that goes through the same stages without its people (export.py).
A predicted number takes the place of the probabilities, and gets an interval (conformal.py).
"""
