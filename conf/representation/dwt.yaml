# Five band powers estimated three ways, and entropies, after DWT denoising.
name: dwt
_target_: neurofold.prep.representations.band_powers.denoised_band_powers
gives: features
smoothing: 10
upsampling: 5
levels: 9
cutoff: 64.0
burg_order: 16
channels: null
wavelet: db4
