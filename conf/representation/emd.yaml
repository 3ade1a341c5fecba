# Sub-bands that sum to the signal: its leading IMFs, and all that they leave. Each is an example of its own.
name: emd
_target_: neurofold.prep.representations.series.emd_modes
gives: series
imfs: 3
with_residue: true
with_signal: false
backend: ${backend}
