"""Trains the PPG networks: `python -m training.ppg`."""
