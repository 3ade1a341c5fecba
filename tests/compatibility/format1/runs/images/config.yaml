experiment: scalogram_lenet
description: LeNet on scalograms of each channel, with a vote over channels
data_dir: null
work_dir: .
seed: 0
backend: numba
selection: null
imfs_kept: 4
aggregation: channel_vote
permutations: 0
tune: {}
dataset:
  name: uci_erp
  classes: null
  channels:
  - Fz
  - Cz
  - Pz
  - Oz
  - P3
  - P4
  - PO7
  - PO8
  resample: null
  event: null
  exclude: []
  on_fault: stop
  table: null
  file_column: file
  subject_column: subject
  label_column: label
  control: null
  encoding: null
  rate: null
  unit: null
  channel_names: null
  variable: null
  task: null
  muscle: null
  level: null
  labelling: diagnosis
signal:
  max_rate: null
  band:
  - 0.5
  - 7.5
  notch: null
  epochs: windows
  window_seconds: 1.0
  overlap: 0.2
  split_channels: true
  max_channels: 1
representation:
  name: scalogram
  size: 16
  low: null
  high: null
  device: cpu
model:
  name: lenet
training:
  epochs: 2
  batch_size: 32
  learning_rate: 0.001
  schedule: constant
  plateau_patience: 5
  patience: null
  target_loss: null
  steps_per_epoch: null
  crop: null
  balance: class
  scaling: standard
  per_channel: true
protocol:
  name: subject
  unit: subject
  folds: 1
  test_fraction: 0.2
  val_fraction: 0.2
  repeats: 1
  undersample: false
  inner_folds: 3
paper:
  citation: Tran, Duong, Su and Trinh, "A New Method of EEG Classification for Motor
    Impairment Neural Disorders using Deep Learning"
  dataset: csu
  level: subject
  reported:
    accuracy: 0.6923
    sensitivity: 0.0
    specificity: 1.0
    f1_weighted: 0.5664
  unit: window
  folds: 1
  repeats: 1
  undersample: false
budget:
  name: quick
trainer:
  accelerator: auto
  devices: 1
  nodes: 1
  precision: auto
  threads: null
  workers: 0
  in_memory_mb: 1000
  checkpoint_seconds: 10.0
launcher:
  name: local
  jobs: null
  per_fold: true
