experiment: recommended_emg
description: Spectral, turns and motor-unit features, pooled over each recording,
  into logistic regression and extra trees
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
  max_rate: null
  band: null
  notch: null
  epochs: windows
  window_seconds: null
  overlap: 0.0
  split_channels: false
  max_channels: null
representation:
  name: motor_units
model:
  name: ensemble
  C: 0.1
  trees: 5
training:
  epochs: 50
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
  per_channel: false
protocol:
  name: subject
  unit: subject
  folds: 2
  test_fraction: 0.2
  val_fraction: 0.2
  repeats: 1
  undersample: false
  inner_folds: 3
paper:
  citation: ''
  dataset: null
  level: window
  reported: {}
  unit: window
  folds: 5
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
