# @package _global_
signal:
  band: [0.1, 20.0]
  epochs: erp
  window_seconds: 1.0
  split_channels: true
  max_events: 500

paper:
  citation: Latifoğlu, Orhanbulucu and İleri, 2021, doi:10.3906/elk-2105-86
  dataset: bnci_p300
  folds: 5
  undersample: true
