"""Sidewinder: traffic engineering with segment routing, from plan to packet."""
