# @package _global_
model:
  name: alsnet

# Whole windows are too slow for two cores, so the smaller budgets train on random crops.
training:
  epochs: ${budgeted:100,10,4}
  batch_size: ${budgeted:48,16,16}
  steps_per_epoch: ${budgeted:null,30,10}
  crop: ${budgeted:null,4096,2048}
  learning_rate: 1e-3
  schedule: ${budgeted:plateau,cosine,cosine}
  plateau_patience: 5
  patience: ${budgeted:25,null,null}
  balance: ${budgeted:none,person,person}
  scaling: none
