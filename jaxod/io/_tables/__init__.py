"""Delimited tables, and GMAT's."""
