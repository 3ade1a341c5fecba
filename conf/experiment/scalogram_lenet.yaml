# @package _global_
defaults:
  - shared/images
  - override /dataset: csu
  - override /representation: scalogram
  - override /model: lenet

experiment: scalogram_lenet
description: LeNet on scalograms of each channel, with a vote over channels

representation:
  size: ${budgeted:227,32,32}
