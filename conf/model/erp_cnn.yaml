# @package _global_
model:
  name: erp_cnn
  _target_: neurofold.models.erp_cnn.ErpCnn
  family: network
  takes: series
  filters: 16

training:
  epochs: ${budgeted:100,30,8}
  patience: ${budgeted:20,10,8}
  batch_size: 32
  learning_rate: 1e-3
