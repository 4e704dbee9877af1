"""The built-in measurements, a file for each family."""
