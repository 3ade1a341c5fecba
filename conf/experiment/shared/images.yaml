# @package _global_
aggregation: channel_vote

signal:
  band: [0.5, 7.5]
  window_seconds: 3.84
  overlap: 0.2
  split_channels: true
  max_channels: ${budgeted:null,3,3}

training:
  per_channel: ${signal.split_channels}

paper:
  citation: Tran, Duong, Su and Trinh, "A New Method of EEG Classification for Motor Impairment Neural Disorders using Deep Learning"
  dataset: csu
  level: subject
  folds: 1
