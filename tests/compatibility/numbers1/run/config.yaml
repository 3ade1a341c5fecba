experiment: baseline
description: Spectral and amplitude features with logistic regression
name: null
tags: null
data_dir: null
work_dir: .
seed: 0
rerun: 0
backend: numba
selection: null
imfs_kept: 4
aggregation: mean
permutations: 0
refit: false
debug: null
tune: {}
dataset:
  name: cohort
  title: null
  classes: null
  rename: null
  channels: null
  channel_rename: null
  resample: null
  event: null
  exclude: []
  on_fault: stop
  modality: null
  group: null
  target: score
  visit: months
  table: people.csv
  file_column: file
  subject_column: subject
  label_column: label
  control: null
  encoding: null
  rate: 128.0
  unit: uV
  channel_names: null
  variable: null
  task: null
  session: null
  recording: null
  muscle: null
  level: null
  labelling: diagnosis
  control_scale: 1.0
  adjust_for: []
  severity: null
signal:
  span: null
  reference: null
  mains: null
  reject: false
  max_rate: null
  band: null
  notch: null
  epochs: windows
  window_seconds: null
  overlap: 0.0
  split_channels: false
  max_channels: null
  max_events: null
  annotation: null
representation:
  name: spectral
  _target_: neurofold.prep.representations.summaries.spectral
  gives: features
model:
  name: logistic
  _target_: neurofold.models.estimators.logistic
  family: estimator
  takes: features
  C: 1.0
training:
  epochs: 50
  batch_size: 32
  learning_rate: 0.001
  schedule: constant
  plateau_patience: 5
  plateau_min_delta: 0.0
  min_learning_rate: null
  patience: null
  target_loss: null
  steps_per_epoch: null
  crop: null
  balance: class
  scaling: standard
  norm_statistics: running
  per_channel: false
  optimiser:
    _target_: torch.optim.Adam
  weight_decay: null
  gradient_clip: null
  callbacks: {}
  augment:
    gain: 1.0
    polarity: false
    noise: 0.0
    shift: 0.0
    channel_dropout: 0.0
  init_from: null
protocol:
  name: subject
  unit: subject
  folds: 2
  test_fraction: 0.2
  val_fraction: 0.2
  repeats: 1
  undersample: false
  inner_folds: 3
  train_fraction: 1.0
  trials: 20
paper:
  citation: ''
  dataset: null
  modality: eeg
  level: window
  reported: {}
  unit: window
  folds: 5
  repeats: 1
  undersample: false
budget:
  name: paper
trainer:
  accelerator: auto
  devices: 1
  nodes: 1
  precision: auto
  threads: null
  workers: 0
  in_memory_mb: 1000
  checkpoint_seconds: 10.0
  deterministic: false
launcher:
  name: local
  jobs: null
  per_fold: true
mlflow:
  experiment: null
