"""Accuracy on public data: `make accuracy`."""
