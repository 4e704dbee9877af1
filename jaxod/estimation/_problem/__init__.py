"""What is solved for and from which rows, checked on the host."""
