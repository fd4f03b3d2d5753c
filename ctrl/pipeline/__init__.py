"""The P4 contract in Python: from a network and a plan to each switch's table entries."""
