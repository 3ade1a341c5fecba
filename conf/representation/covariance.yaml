# Band powers and band covariances in the tangent space, pooled over each recording.
name: covariance
