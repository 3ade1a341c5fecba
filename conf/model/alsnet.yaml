# @package _global_
model:
  name: alsnet
  _target_: neurofold.models.alsnet.ALSNet
  family: network
  takes: series
  norm_epsilon: 1e-3  # as in Keras

# Whole windows are too slow for two cores, so the smaller budgets train on random crops.
training:
  epochs: ${budgeted:100,8,4}
  batch_size: ${budgeted:48,16,16}
  steps_per_epoch: ${budgeted:null,30,10}
  crop: ${budgeted:null,1024,1024}
  learning_rate: 1e-3
  schedule: ${budgeted:plateau,cosine,cosine}
  plateau_patience: 5
  plateau_min_delta: 1e-4
  min_learning_rate: ${budgeted:1e-5,null,null}  # all later epochs together would move the weights less than one early step
  patience: ${budgeted:25,null,null}
  balance: ${budgeted:none,person,person}
  scaling: asinh  # a departure from the paper: windows of needle EMG differ in amplitude by hundreds of times
  norm_statistics: fresh
