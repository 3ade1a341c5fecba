# @package _global_
defaults:
  - override /dataset: msu
  - override /representation: raw
  - override /model: tiny_net

experiment: tiny_net
description: One convolution on raw EEG

training:
  epochs: ${budgeted:40,30,20}
  learning_rate: 0.02
  optimiser:
    _target_: torch.optim.AdamW
  weight_decay: 0.01
  gradient_clip: 1.0
  augment:
    polarity: true
    shift: 0.25
  callbacks:
    stop:
      _target_: pytorch_lightning.callbacks.EarlyStopping
      monitor: val_loss
      patience: 5
