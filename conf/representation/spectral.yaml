# Log band powers, amplitude and slope percentiles, and kurtosis of each channel.
name: spectral
