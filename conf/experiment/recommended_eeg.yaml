# @package _global_
defaults:
  - override /dataset: msu
  - override /representation: covariance
  - override /model: ensemble

experiment: recommended_eeg
description: Band powers, covariances and correlations, pooled over each recording, into logistic regression and extra trees

signal:
  mains: auto
