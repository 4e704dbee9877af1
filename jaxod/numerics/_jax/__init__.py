"""The only code here that leans on how JAX works inside."""
