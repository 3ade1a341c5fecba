# Each variational mode is an example of its own.
name: vmd
_target_: neurofold.prep.representations.series.vmd_modes
gives: series
modes: 3
alpha: 2000.0
tau: 0.0
with_signal: false
backend: ${backend}
