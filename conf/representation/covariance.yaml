# Band powers, band covariances in the tangent space and correlations, pooled over each recording.
name: covariance
_target_: neurofold.prep.representations.pooled.covariance_summary
version: 3
gives: features
pools_windows: true
band: [1.0, 35.0]  # outside it, amplifiers and muscles differ more than brains do
