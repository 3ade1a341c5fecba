# @package _global_
defaults:
  - override /dataset: emglab
  - override /representation: motor_units
  - override /model: ensemble

experiment: recommended_emg
description: Spectral, motor-unit and envelope features, pooled over each recording, into logistic regression and extra trees

signal:
  mains: auto
  max_rate: 12000  # four samples a cycle at the top of the band
