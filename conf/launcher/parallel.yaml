# @package _global_
# Several jobs at once on this machine; they share out its cores and GPUs.
defaults:
  - override /hydra/launcher: joblib

launcher:
  name: parallel
