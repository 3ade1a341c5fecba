"""The offline step: `python -m data_prep`."""
