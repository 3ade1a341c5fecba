# @package _global_
model:
  name: erp_cnn
  _target_: neurofold.models.erp_cnn.ErpCnn
  family: network
  takes: series
  filters: 16

# Windows outnumber averages by hundreds of times, so the smaller budgets train on a sample of them.
training:
  epochs: ${budgeted:100,${if_events:30,8},${if_events:8,2}}
  steps_per_epoch: ${if_events:null,${budgeted:null,40,20}}
  schedule: ${if_events:constant,${budgeted:constant,cosine,cosine}}
  patience: ${budgeted:20,${if_events:10,null},${if_events:8,null}}
  batch_size: 32
  learning_rate: 1e-3
