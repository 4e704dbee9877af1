"""What differs between the versions of JAX that jaxod supports.

JAX 0.10 has two classes: a `Jaxpr`, and a `ClosedJaxpr` that wraps one with the values of its constants.
Later versions have one, and mark the old ways between the two for deletion. All other code sees only *open*
jaxprs, whose constants are ordinary leading inputs.
"""

from typing import Any

from jax.extend import core
from jaxtyping import Array

_CLOSED_JAXPR: Any = getattr(core, "ClosedJaxpr", core.Jaxpr)
_HAS_TWO_CLASSES = _CLOSED_JAXPR is not core.Jaxpr


def open_jaxpr(closed: Any) -> tuple[core.Jaxpr, list[Any]]:
    """What `jax.make_jaxpr` gave, as an open jaxpr and the values of its leading inputs."""
    inner = closed.jaxpr if _HAS_TWO_CLASSES else closed
    unnamed = inner.debug_info._replace(arg_names=None)
    opened = inner.replace(constvars=[], invars=[*inner.constvars, *inner.invars], debug_info=unnamed)
    return opened, list(closed.consts)


def run_jaxpr(jaxpr: core.Jaxpr, *arguments: Any) -> list[Array]:
    """Evaluate an open jaxpr. Under a transformation, that traces its operations again."""
    runnable = _CLOSED_JAXPR(jaxpr, ()) if _HAS_TWO_CLASSES else jaxpr
    return core.jaxpr_as_fun(runnable)(*arguments)  # type: ignore[arg-type]
