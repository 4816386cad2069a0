"""What a driver runs for the length of one connection."""
