# One model on several devices: GPUs if there are any, else CPU processes.
accelerator: auto
devices: 2
