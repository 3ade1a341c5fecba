# @package _global_
defaults:
  - override /dataset: bnci_p300
  - override /representation: dtcwt
  - override /model: band_ffnn

experiment: dtcwt_ffnn
description: Band powers after DTCWT denoising, into three small networks that vote

signal:
  epochs: whole

paper:
  citation: Tejaswini, Sreerama Reddy and Cyril Prasanna Raj, JATIT 98(24), 2020
  folds: 1
  dataset: bnci_p300
