# @package _global_
defaults:
  - shared/images
  - override /dataset: csu
  - override /representation: spectrogram
  - override /model: lenet

experiment: spectrogram_lenet
description: LeNet on spectrograms of each channel, with a vote over channels

representation:
  size: ${budgeted:227,32,32}
