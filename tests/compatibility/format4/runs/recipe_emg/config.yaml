experiment: recommended_emg
description: Spectral, motor-unit and envelope features, pooled over each recording,
  into logistic regression and extra trees
data_dir: null
work_dir: .
seed: 0
rerun: 0
backend: numba
selection: null
imfs_kept: 4
aggregation: mean
permutations: 0
tune: {}
dataset:
  name: emglab
  title: null
  classes:
  - control
  - als
  rename: null
  channels: null
  channel_rename: null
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
  mains: auto
  reject: false
  max_rate: 12000.0
  band: null
  notch: null
  epochs: windows
  window_seconds: null
  overlap: 0.0
  split_channels: false
  max_channels: null
  max_events: null
representation:
  name: motor_units
  _target_: neurofold.prep.representations.pooled.motor_unit_summary
  version: 3
  gives: features
  pools_windows: true
  band:
  - 30.0
  - 3000.0
model:
  name: ensemble
  _target_: neurofold.models.ensemble.ensemble
  family: estimator
  takes: features
  C: 0.1
  trees: 5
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
  deterministic: false
launcher:
  name: local
  jobs: null
  per_fold: true
mlflow:
  experiment: null
