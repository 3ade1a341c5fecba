# @package _global_
defaults:
  - shared/erp
  - override /dataset: bnci_p300
  - override /representation: vmd
  - override /model: erp_cnn

experiment: vmd_erp_cnn
description: A 1-D CNN on the VMD sub-bands of each channel's ${if_events:ERP,window}, and on the ${if_events:ERP,window} itself

representation:
  with_signal: true
