"""Fit, score with and save one fold's model.

Start at fold.py, which fits a fold through a learner (learners.py). A network's learner leads to
trainer.py, with the DataModule and the LightningModule, and an estimator's to estimators/.
"""
