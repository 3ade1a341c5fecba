# @package _global_
defaults:
  - shared/erp
  - override /dataset: bnci_p300
  - override /representation: emd
  - override /model: erp_cnn

experiment: emd_cnn
description: A 1-D CNN on the EMD sub-bands of each channel's ERP

paper:
  reported: {accuracy: 0.7681, sensitivity: 0.8074, specificity: 0.7095, f1: 0.7655}  # with 5 folds
