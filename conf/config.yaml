# Every key, with its type and default, is in src/neurofold/config/ and docs/reference/keys.md.
# ${budgeted:a,b,c} is a under budget=paper, b under budget=cpu and c under budget=quick.
# ${if_stated:[keys],a,b} is a if one of the keys was given a plain value, and else b.
# ${by_modality:a,b,c} is a for EEG, b for surface EMG and c for needle EMG. A band that it gives is
# cut to what the sampling rate can hold, and an option that it makes `unset` is left out.
# ${if_events:a,b} is b if the experiment averages events and the cohort has none, and else a.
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
