"""One signal on its way."""
