"""Impulses, burns and their timing."""
