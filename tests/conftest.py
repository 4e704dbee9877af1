import jax

# These tests spend their time compiling. `validation/` runs with the optimiser on, and
# `make main-paths` with no setting of the tests' own at all.
jax.config.update("jax_disable_most_optimizations", True)
