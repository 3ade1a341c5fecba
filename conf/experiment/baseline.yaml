# @package _global_
defaults:
  - override /dataset: emglab
  - override /representation: spectral
  - override /model: logistic

experiment: baseline
description: Spectral and amplitude features with logistic regression
