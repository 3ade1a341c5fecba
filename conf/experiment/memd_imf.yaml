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
  band: [1.0, 30.0]
  notch: 50.0
  epochs: whole

paper:
  citation: Kotan, Van Schependom, Nagels and Akan, "Comparison of IMF Selection Methods in Classification of Multiple Sclerosis EEG Data"
  unit: subject
  folds: 10
  repeats: ${budgeted:100,10,2}
