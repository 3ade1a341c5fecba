# @package _global_
defaults:
  - shared/images
  - override /dataset: csu
  - override /representation: spectrogram
  - override /model: alexnet

experiment: spectrogram_alexnet
description: AlexNet on spectrograms of each channel, with a vote over channels
