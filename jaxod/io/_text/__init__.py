"""Text, tables and dates, with no knowledge of a format."""
