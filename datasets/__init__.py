"""Loaders of the public recordings, for training, benchmarks and tests."""
