"""Who wore what and when, who may see it, and how a person leaves."""
