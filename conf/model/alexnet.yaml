# @package _global_
model:
  name: alexnet
  _target_: neurofold.models.image_cnns.AlexNet
  family: network
  takes: image
  width: ${budgeted:1.0,0.125,0.125}
  batch_norm: true

training:
  epochs: ${budgeted:50,3,1}
  steps_per_epoch: ${budgeted:null,40,20}
  batch_size: ${budgeted:32,32,16}
  learning_rate: ${budgeted:1e-4,1e-3,1e-3}
  schedule: ${budgeted:constant,cosine,cosine}
  patience: ${budgeted:50,null,null}  # never stops early, and keeps the best epoch
  norm_statistics: fresh
