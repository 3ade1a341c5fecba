# @package _global_
model:
  name: alexnet
  _target_: neurofold.models.image_cnns.AlexNet
  family: network
  takes: image
  width: ${budgeted:1.0,0.25,0.125}

training:
  epochs: ${budgeted:50,6,2}
  batch_size: 32
  learning_rate: ${budgeted:1e-4,3e-4,1e-3}
