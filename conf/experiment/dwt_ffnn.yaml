# @package _global_
defaults:
  - override /dataset: bnci_p300
  - override /representation: dwt
  - override /model: band_ffnn

experiment: dwt_ffnn
description: Band powers after DWT denoising, into three small networks that vote

signal:
  epochs: whole

paper:
  citation: Tejaswini, Sreerama Reddy and Cyril Prasanna Raj, JATIT 98(24), 2020
  folds: 1
