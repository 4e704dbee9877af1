"""The classical solvers, for diffrax."""
