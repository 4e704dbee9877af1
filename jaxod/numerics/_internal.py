"""What the other packages may use of `jaxod.numerics`, beside its public names. Not for users."""

from jaxod.numerics._arrays import (
    as_checked,
    as_float,
    bucket,
    check_count,
    is_float_leaf,
    is_traced,
    promote_floats,
)
from jaxod.numerics._capabilities import Capabilities, optional
from jaxod.numerics._display import Printable, Table, as_html, as_text
from jaxod.numerics._errors import suggest
from jaxod.numerics._files import write_atomically
from jaxod.numerics._jacobian import Jacobian
from jaxod.numerics._jax.batching import largest_in_batch
from jaxod.numerics._jax.compat import open_jaxpr, run_jaxpr
from jaxod.numerics._jax.compile import compiled, outside_transformations, program_sources
from jaxod.numerics._jax.custom_rules import call_keeping_rule
from jaxod.numerics._jax.linear_algebra import cholesky, pinv, qr, qr_triangle, solve, solve_triangular, svd
from jaxod.numerics._leaves import (
    Selection,
    Stacked,
    addressed_shape,
    element_label,
    leaf_entries,
    resolve_name,
    select,
)
from jaxod.numerics._rotations import array_module, enu_from_fixed, rotation_x, rotation_y, rotation_z
from jaxod.numerics._square_root import (
    KEEP_FACTORS,
    compress,
    compress_with_basis,
    condition_on_scalar,
    reduce_rows,
    safe_sqrt,
    semidefinite_factor,
    standard_deviations,
    unscented_transform,
)
from jaxod.numerics._tables import PolynomialTable, piece_nodes, slopes_at_nodes
from jaxod.numerics._vectors import cos_and_sin, cross, dot, norm

__all__ = [
    "KEEP_FACTORS",
    "Capabilities",
    "Jacobian",
    "PolynomialTable",
    "Printable",
    "Selection",
    "Stacked",
    "Table",
    "addressed_shape",
    "array_module",
    "as_checked",
    "as_float",
    "as_html",
    "as_text",
    "bucket",
    "call_keeping_rule",
    "check_count",
    "cholesky",
    "compiled",
    "compress",
    "compress_with_basis",
    "condition_on_scalar",
    "cos_and_sin",
    "cross",
    "dot",
    "element_label",
    "enu_from_fixed",
    "is_float_leaf",
    "is_traced",
    "largest_in_batch",
    "leaf_entries",
    "norm",
    "open_jaxpr",
    "optional",
    "outside_transformations",
    "piece_nodes",
    "pinv",
    "program_sources",
    "promote_floats",
    "qr",
    "qr_triangle",
    "reduce_rows",
    "resolve_name",
    "rotation_x",
    "rotation_y",
    "rotation_z",
    "run_jaxpr",
    "safe_sqrt",
    "select",
    "semidefinite_factor",
    "slopes_at_nodes",
    "solve",
    "solve_triangular",
    "standard_deviations",
    "suggest",
    "svd",
    "unscented_transform",
    "write_atomically",
]
