# @package _global_
defaults:
  - override /dataset: msu
  - override /representation: hjorth
  - override /model: svm

experiment: hjorth_svm
description: Hjorth's parameters of each channel, into a support vector machine
