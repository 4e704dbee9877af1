"""What the readers return."""
