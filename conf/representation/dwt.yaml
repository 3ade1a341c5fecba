# Five band powers estimated three ways, and entropies, after DWT denoising.
name: dwt
smoothing: 10
upsampling: 5
levels: 9
cutoff: 64.0
burg_order: 16
channels: null
wavelet: db4
