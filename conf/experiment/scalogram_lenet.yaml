# @package _global_
defaults:
  - shared/images
  - override /dataset: csu
  - override /representation: scalogram
  - override /model: lenet

experiment: scalogram_lenet
description: LeNet on scalograms of each channel, with a vote over channels

paper:
  reported: {accuracy: 0.6923, sensitivity: 0.0, specificity: 1.0, f1_weighted: 0.5664}
