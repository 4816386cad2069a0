"""Subscribers that serve other programs. Nothing else in the gateway knows of them."""
