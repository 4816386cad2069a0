"""Polar Measurement Data (PMD): raw signals from the H10, the Verity Sense and the OH1."""
