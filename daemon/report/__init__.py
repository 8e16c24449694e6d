"""What `clean` found, for people: a `Summary` for the terminal, and a `Report` as one web page."""

from .report import Report
from .summary import Summary

__all__ = ["Report", "Summary"]
