# The baseline's features, turns and motor-unit shapes, pooled over each recording.
name: motor_units
