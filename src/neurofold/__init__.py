"""Detect ALS and related disorders from EMG and EEG."""
