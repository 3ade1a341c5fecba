# @package _global_
model:
  name: band_ffnn
  _target_: neurofold.models.band_ffnn.BandVote
  family: network
  takes: features
  representations: [dtcwt, dwt]
  hidden: [16, 12, 8]

training:
  epochs: ${budgeted:1000,300,60}
  target_loss: 1e-7
  batch_size: 256
  learning_rate: 1e-2
  scaling: minmax
