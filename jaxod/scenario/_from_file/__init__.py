"""Scenarios written for a bare file."""
