"""Observations laid out for compiled code, and evaluated along a trajectory."""
