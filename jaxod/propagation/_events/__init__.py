"""Events and the search for them."""
