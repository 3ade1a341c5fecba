# Each of the leading IMFs is an example of its own.
name: emd
_target_: neurofold.prep.representations.series.emd_modes
gives: series
imfs: 3
with_signal: false
backend: ${backend}
