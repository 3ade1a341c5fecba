# Five band powers estimated three ways, and entropies, after DWT denoising.
name: dwt
_target_: neurofold.prep.representations.band_powers.denoised_band_powers
gives: features
smoothing: ${by_modality:10,1,1}  # it would remove the muscle
upsampling: ${by_modality:5,1,1}
levels: 9
cutoff: ${by_modality:64.0,450.0,3000.0}
edges: ${by_modality:unset,[20,40,70,130,240,450],[30,75,190,475,1200,3000]}  # evenly spaced in octaves
burg_order: 16
channels: null
wavelet: db4
