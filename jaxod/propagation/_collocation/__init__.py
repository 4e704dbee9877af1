"""The default solver, Gauss-Legendre collocation, and its derivatives."""
