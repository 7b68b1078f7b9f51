"""The product version, which every run folder records."""

__version__ = "0.1.0"
