"""Scripts for those who change Pulsegate."""
