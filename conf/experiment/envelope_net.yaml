# @package _global_
defaults:
  - override /dataset: emglab
  - override /representation: raw
  - override /model: envelope_net

experiment: envelope_net
description: A small network that learns frequency bands, and pools their power over each window

signal:
  mains: auto
  band: ${by_modality:[1.0,35.0],[20.0,450.0],[30.0,3000.0]}
  max_rate: 8200

protocol:
  val_fraction: 0.0  # it chooses no epoch, so it can train on everyone who is not tested

paper:
  modality: needle_emg
