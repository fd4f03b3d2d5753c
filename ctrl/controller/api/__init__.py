"""The controller's HTTP API, and its client."""
