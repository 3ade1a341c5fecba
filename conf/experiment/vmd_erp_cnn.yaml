# @package _global_
defaults:
  - shared/erp
  - override /dataset: bnci_p300
  - override /representation: vmd
  - override /model: erp_cnn

experiment: vmd_erp_cnn
description: A 1-D CNN on the VMD sub-bands of each channel's ERP, and on the ERP itself

representation:
  with_signal: true

paper:
  reported: {accuracy: 0.9043, sensitivity: 0.9712, specificity: 0.8353, f1: 0.9085}  # with 5 folds
