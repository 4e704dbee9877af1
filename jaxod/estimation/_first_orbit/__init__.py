"""Initial orbit determination."""
