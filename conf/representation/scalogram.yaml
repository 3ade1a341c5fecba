# Morlet wavelet magnitudes in decibels, size x size.
name: scalogram
size: ${budgeted:227,67,67}
low: null
high: null
device: cpu
