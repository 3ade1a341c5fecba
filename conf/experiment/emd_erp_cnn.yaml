# @package _global_
defaults:
  - shared/erp
  - override /dataset: bnci_p300
  - override /representation: emd
  - override /model: erp_cnn

experiment: emd_erp_cnn
description: A 1-D CNN on the EMD sub-bands of each channel's ${if_events:ERP,window}, and on the ${if_events:ERP,window} itself

representation:
  with_signal: true
