"""A file for each TOML table, named as the table."""
