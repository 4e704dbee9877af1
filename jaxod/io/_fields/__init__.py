"""Gravity fields, ocean tides and space weather."""
