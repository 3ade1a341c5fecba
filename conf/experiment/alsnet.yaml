# @package _global_
defaults:
  - override /dataset: emglab
  - override /representation: raw
  - override /model: alsnet

experiment: alsnet
description: A dilated 1-D CNN on raw EMG

signal:
  window_seconds: 1.0
  max_rate: ${budgeted:null,3000,3000}  # the network then sees 15 ms, a whole motor-unit potential

paper:
  citation: Hassan et al., ICASSP 2022
  dataset: emglab
  folds: 1
