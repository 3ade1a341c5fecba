# Hann short-time Fourier magnitudes in decibels, size x size.
name: spectrogram
size: ${budgeted:227,67,67}
low: null
high: null
device: cpu
segment_fraction: 0.25
