"""What every table of a scenario shares."""
