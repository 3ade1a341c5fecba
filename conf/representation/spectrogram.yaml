# Hann short-time Fourier magnitudes in decibels, size x size.
name: spectrogram
_target_: neurofold.prep.representations.images.spectrogram_images
gives: image
size: ${budgeted:227,67,67}
low: null
high: null
device: cpu
segment_fraction: 0.25
