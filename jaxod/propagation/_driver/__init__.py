"""The one call of `diffeqsolve`, and its derivative rule."""
