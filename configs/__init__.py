"""Sample configuration and broker settings, shipped in the wheel."""
