"""Find where a spatial model is wrong, and then model it."""

__version__ = "0.1.0"
