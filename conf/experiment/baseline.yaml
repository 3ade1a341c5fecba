# @package _global_
defaults:
  - override /dataset: emglab
  - override /representation: spectral
  - override /model: logistic

experiment: baseline
description: Spectral and amplitude features with logistic regression

# Surface EMG gets representation=surface_emg in place of this one.
signal:
  band: ${by_modality:null,[20.0,450.0],null}
