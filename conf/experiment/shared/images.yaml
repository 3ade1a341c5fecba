# @package _global_
aggregation: channel_vote

signal:
  band: ${by_modality:[0.5,7.5],[20.0,450.0],[30.0,3000.0]}
  window_seconds: ${by_modality:3.84,1.0,0.5}  # a burst of activity, or a few discharges of each unit
  max_rate: ${by_modality:null,1100,${budgeted:8200,3000,3000}}
  overlap: 0.2
  # Two cores cannot train a network for each channel to its end, so budget=cpu trains one on all of them, stacked.
  split_channels: ${if_stated:[training.per_channel],true,${budgeted:true,false,true}}

training:
  per_channel: ${signal.split_channels}

protocol:
  # The smaller budgets choose no epoch, so they train on the validation people too, unless a key may need them.
  val_fraction: ${if_stated:[training.patience,training.schedule],0.2,${budgeted:0.2,0.0,0.0}}

paper:
  citation: Tran, Duong, Su and Trinh, "A New Method of EEG Classification for Motor Impairment Neural Disorders using Deep Learning"
  dataset: csu
  level: subject
  folds: 1
