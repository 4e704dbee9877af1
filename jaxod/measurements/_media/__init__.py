"""The troposphere, the ionosphere and refraction."""
