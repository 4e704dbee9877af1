"""From checked tables to objects."""
