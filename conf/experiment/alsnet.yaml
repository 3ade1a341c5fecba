# @package _global_
defaults:
  - override /dataset: emglab
  - override /representation: raw
  - override /model: alsnet

experiment: alsnet
description: A dilated 1-D CNN on raw EMG

signal:
  band: ${by_modality:[1.0,40.0],[20.0,450.0],null}
  window_seconds: 1.0
  # The network sees 45 samples at a time: three alpha cycles, 40 ms of the interference pattern, or at
  # 3 kHz a whole motor-unit potential.
  max_rate: ${by_modality:160,1100,${budgeted:null,3000,3000}}

paper:
  citation: Hassan et al., ICASSP 2022
  dataset: emglab
  modality: needle_emg
  folds: 1
