# Band powers and band covariances in the tangent space, pooled over each recording.
name: covariance
_target_: neurofold.prep.representations.pooled.covariance_summary
version: 2
gives: features
pools_windows: true
band: [1.0, 35.0]  # outside it, amplifiers and muscles differ more than brains do
