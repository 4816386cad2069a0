"""Gives samples a rate and a place on the clock of the gateway. Time is passed in, never read."""
