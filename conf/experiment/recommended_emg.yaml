# @package _global_
defaults:
  - override /dataset: emglab
  - override /representation: motor_units
  - override /model: ensemble

experiment: recommended_emg
description: Spectral, ${by_modality:motor-unit,waveform,motor-unit} and envelope features, pooled over each recording, into logistic regression and extra trees

# Surface EMG gets representation=surface_emg_pooled in place of this one.
signal:
  mains: auto
  max_rate: 12000  # four samples a cycle at the top of the band
