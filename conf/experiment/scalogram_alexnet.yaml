# @package _global_
defaults:
  - shared/images
  - override /dataset: csu
  - override /representation: scalogram
  - override /model: alexnet

experiment: scalogram_alexnet
description: AlexNet on scalograms of each channel, with a vote over channels

paper:
  reported: {accuracy: 0.7692, sensitivity: 0.25, specificity: 1.0, f1_weighted: 0.7165}
