"""`Fit`, and all that is read from it."""
