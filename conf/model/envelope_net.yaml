# @package _global_
model:
  name: envelope_net
  _target_: neurofold.models.envelope_net.EnvelopeNet
  family: network
  takes: series
  bands: 12
  sources: 8
  filter_length: 128
  stride: 12

training:
  epochs: ${budgeted:10,10,3}
  steps_per_epoch: ${budgeted:40,40,15}
  crop: 3072
  learning_rate: 3e-3
  schedule: cosine
  balance: person
  augment: {gain: 1.3}
