"""Quantities that follow from a state: those of its conic, the B-plane, shadow and sidereal time."""
