"""Who wore what and when."""
