experiment: alsnet
description: A dilated 1-D CNN on raw EMG
data_dir: null
work_dir: .
seed: 0
backend: numba
selection: null
imfs_kept: 4
aggregation: mean
permutations: 0
tune: {}
dataset:
  name: emglab
  classes:
  - control
  - als
  channels: null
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
  max_rate: 3000.0
  band: null
  notch: null
  epochs: windows
  window_seconds: 1.0
  overlap: 0.0
  split_channels: false
  max_channels: null
representation:
  name: raw
model:
  name: alsnet
training:
  epochs: 4
  batch_size: 16
  learning_rate: 0.001
  schedule: cosine
  plateau_patience: 5
  patience: null
  target_loss: null
  steps_per_epoch: 10
  crop: 1024
  balance: person
  scaling: asinh
  per_channel: false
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
  citation: Hassan et al., ICASSP 2022
  dataset: emglab
  level: window
  reported:
    accuracy: 0.9774
    sensitivity: 0.9677
    specificity: 0.9859
    balanced_accuracy: 0.9768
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
