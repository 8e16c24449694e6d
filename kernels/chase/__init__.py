"""Turns tallies into doubt and fixes (`rounds`), and into entities (`merges`)."""
