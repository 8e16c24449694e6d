"""The service unit, shipped in the wheel."""
