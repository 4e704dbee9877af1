"""`jaxod fit`."""
