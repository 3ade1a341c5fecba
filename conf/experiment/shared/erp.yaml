# @package _global_
signal:
  band: ${by_modality:[0.1,20.0],[20.0,450.0],[30.0,3000.0]}
  epochs: ${if_events:erp,windows}
  # Without events: a few cycles of delta, the usual window of surface EMG, or a unit's interval between discharges.
  window_seconds: ${if_events:1.0,${by_modality:2.0,0.25,0.125}}
  max_rate: ${by_modality:${if_events:null,128},1100,${budgeted:8200,3000,3000}}
  split_channels: true
  max_events: 500

protocol:
  # Under the smaller budgets, no epoch is chosen on windows, so the validation people train too, unless a key may need them.
  val_fraction: ${if_events:0.2,${if_stated:[training.patience,training.schedule],0.2,${budgeted:0.2,0.0,0.0}}}

paper:
  citation: Latifoğlu, Orhanbulucu and İleri, 2021, doi:10.3906/elk-2105-86
  dataset: bnci_p300
  folds: 5
  undersample: true
