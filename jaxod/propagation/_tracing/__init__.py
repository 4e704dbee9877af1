"""The only code here that reads or rewrites a jaxpr."""
