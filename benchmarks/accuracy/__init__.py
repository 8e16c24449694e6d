"""Accuracy on public and generated data: `make accuracy`."""
