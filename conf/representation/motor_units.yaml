# The baseline's features, turns, motor-unit shapes and band envelopes, pooled over each recording.
name: motor_units
_target_: neurofold.prep.representations.pooled.motor_unit_summary
version: 3
gives: features
pools_windows: true
band: [30.0, 3000.0]  # outside it, amplifiers differ more than muscles do
