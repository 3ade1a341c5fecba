# Every key, with its type and default, is in src/neurofold/config/ and docs/configuration.md.
# ${budgeted:a,b,c} is a under budget=paper, b under budget=cpu and c under budget=quick.
# ${if_stated:[keys],a,b} is a if one of the keys was given a plain value, and else b.
defaults:
  - schema
  - _self_
  - dataset: emglab
  - representation: raw
  - model: logistic
  - protocol: subject
  - budget: auto
  - trainer: auto
  - launcher: local
  - experiment: baseline

hydra:
  output_subdir: null
  sweeper:
    params: {}  # Hydra cannot add to its own default, null, from the command line
  job:
    name: neurofold
    chdir: false  # or launched jobs would misread relative paths
