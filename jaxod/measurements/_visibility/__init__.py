"""Who can see the spacecraft, and when."""
