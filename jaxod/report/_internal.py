"""What the other packages may use of `jaxod.report`, beside its public names. Not for users."""

from jaxod.report._page import page

__all__ = ["page"]
