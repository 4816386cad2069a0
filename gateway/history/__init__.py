"""What the gateway remembers of the past."""
