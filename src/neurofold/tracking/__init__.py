"""Logging to MLflow. `mirror` says what is logged, and `tracker` in which process."""
