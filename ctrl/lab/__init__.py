"""Mininet networks of either data plane, and the checks that prove them with packets."""
