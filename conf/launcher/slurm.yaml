# @package _global_
# One Slurm job a fold. Site settings go on the command line, such as hydra.launcher.partition=gpu.
defaults:
  - override /hydra/launcher: neurofold_slurm

launcher:
  name: slurm
