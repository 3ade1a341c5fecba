# Morlet wavelet magnitudes in decibels, size x size.
name: scalogram
_target_: neurofold.prep.representations.images.scalogram_images
gives: image
size: ${budgeted:227,67,67}
low: null
high: null
device: cpu
