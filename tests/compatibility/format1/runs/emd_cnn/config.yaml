experiment: emd_cnn
description: A 1-D CNN on the EMD sub-bands of each channel's ERP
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
  name: uci_erp
  classes: null
  channels:
  - Cz
  - Pz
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
  - 0.1
  - 20.0
  notch: null
  epochs: erp
  window_seconds: 1.0
  overlap: 0.0
  split_channels: true
  max_channels: null
representation:
  name: emd
  imfs: 3
  with_signal: false
  backend: numba
model:
  name: erp_cnn
  filters: 1
training:
  epochs: 8
  batch_size: 32
  learning_rate: 0.001
  schedule: constant
  plateau_patience: 5
  patience: 8
  target_loss: null
  steps_per_epoch: null
  crop: null
  balance: class
  scaling: standard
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
  citation: Latifoğlu, Orhanbulucu and İleri, 2021, doi:10.3906/elk-2105-86
  dataset: bnci_p300
  level: window
  reported:
    accuracy: 0.7681
    sensitivity: 0.8074
    specificity: 0.7095
    f1: 0.7655
  unit: window
  folds: 5
  repeats: 1
  undersample: true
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
