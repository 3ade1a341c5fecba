# Log band powers, amplitude and slope percentiles, and kurtosis of each channel.
name: spectral
_target_: neurofold.prep.representations.summaries.spectral
gives: features
