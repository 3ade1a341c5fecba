# @package _global_
defaults:
  - override /dataset: bnci_p300
  - override /representation: dtcwt
  - override /model: band_ffnn

experiment: dtcwt_ffnn
description: Band powers after DTCWT denoising, into three small networks that vote

signal:
  band: ${by_modality:null,[20.0,450.0],[30.0,3000.0]}
  max_rate: ${by_modality:null,1100,${budgeted:8200,3000,3000}}
  epochs: whole

paper:
  citation: Tejaswini, Sreerama Reddy and Cyril Prasanna Raj, JATIT 98(24), 2020
  folds: 1
  dataset: bnci_p300
