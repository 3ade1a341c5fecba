# The features of `surface_emg` and band envelopes, pooled over each recording.
name: surface_emg_pooled
_target_: neurofold.prep.representations.pooled.surface_summary
gives: features
pools_windows: true
band: [20.0, 450.0]
