# @package _global_
defaults:
  - override /dataset: msu
  - override /representation: memd
  - override /model: knn

experiment: memd_imf
description: Hurst exponent, Higuchi dimension and kurtosis of the best-ranked IMFs of a multivariate EMD

selection: power
imfs_kept: 4

signal:
  band: ${by_modality:[1.0,30.0],[20.0,450.0],[30.0,3000.0]}
  max_rate: ${by_modality:null,1100,${budgeted:8200,3000,3000}}
  notch: 50.0
  epochs: whole

paper:
  citation: Kotan, Van Schependom, Nagels and Akan, "Comparison of IMF Selection Methods in Classification of Multiple Sclerosis EEG Data"
  unit: subject
  folds: 10
  repeats: ${budgeted:100,10,2}
