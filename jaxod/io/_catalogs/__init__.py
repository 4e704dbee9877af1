"""The Minor Planet Center's formats, IOD lines and TLEs."""
