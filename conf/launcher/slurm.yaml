# @package _global_
# One Slurm job a fold. Site settings go on the command line, such as hydra.launcher.partition=gpu.
defaults:
  - override /hydra/launcher: submitit_slurm

launcher:
  name: slurm

hydra:
  launcher:
    nodes: ${trainer.nodes}
    tasks_per_node: ${trainer.devices}
    cpus_per_task: ${trainer.threads}
    timeout_min: 240
    max_num_timeout: 10
