# @package _global_
defaults:
  - shared/images
  - override /dataset: csu
  - override /representation: scalogram
  - override /model: alexnet

experiment: scalogram_alexnet
description: AlexNet on scalograms of each channel, with a vote over channels
