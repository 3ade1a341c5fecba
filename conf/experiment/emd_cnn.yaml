# @package _global_
defaults:
  - shared/erp
  - override /dataset: bnci_p300
  - override /representation: emd
  - override /model: erp_cnn

experiment: emd_cnn
description: A 1-D CNN on the EMD sub-bands of each channel's ${if_events:ERP,window}
