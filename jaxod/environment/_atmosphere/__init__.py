"""The density and motion of the air, and the space weather that drives them."""
