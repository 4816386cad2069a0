"""Trains the network that tells an ECG from a PPG, and both from other signals."""
