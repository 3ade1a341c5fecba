# RMS, waveform length, zero crossings, median frequency and their like, with the features of `spectral`.
name: surface_emg
_target_: neurofold.prep.representations.pooled.surface_features
gives: features
band: [20.0, 450.0]  # below it lies movement, and above it little muscle
