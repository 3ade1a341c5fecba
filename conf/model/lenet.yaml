# @package _global_
model:
  name: lenet
  _target_: neurofold.models.image_cnns.LeNet
  family: network
  takes: image

training:
  epochs: ${budgeted:50,6,2}
  batch_size: 32
  learning_rate: ${budgeted:1e-4,3e-4,1e-3}
