# @package _global_
model:
  name: lenet
  _target_: neurofold.models.image_cnns.LeNet
  family: network
  takes: image

training:
  epochs: ${budgeted:50,5,1}
  steps_per_epoch: ${budgeted:null,40,20}
  batch_size: ${budgeted:32,32,16}
  learning_rate: ${budgeted:1e-4,2e-3,3e-3}
  schedule: ${budgeted:constant,cosine,cosine}
  patience: ${budgeted:50,null,null}  # never stops early, and keeps the best epoch
