# Hydra's Slurm launcher for jobs that can resume. GPUs, CPUs and memory that are left unset follow from the trainer.
defaults:
  - submitit_slurm

timeout_min: 240
max_num_timeout: 10
