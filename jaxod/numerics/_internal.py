"""What the other packages may use of `jaxod.numerics`, beside its public names. Not for users."""

from jaxod.numerics._arrays import (
    aligned_zeros,
    as_checked,
    as_float,
    as_numbers,
    bucket,
    check_count,
    is_float_leaf,
    is_traced,
    on_device,
    promote_floats,
    with_leaves_in_si,
)
from jaxod.numerics._capabilities import Capabilities, optional
from jaxod.numerics._chunks import in_chunks, usable_cores
from jaxod.numerics._covariance import covariance_fault, warn_unless_covariance
from jaxod.numerics._description import Description
from jaxod.numerics._directions import Directions, Varied, column_blocks
from jaxod.numerics._display import Printable, Table, as_html, as_text
from jaxod.numerics._errors import suggest
from jaxod.numerics._files import write_atomically
from jaxod.numerics._jacobian import Jacobian
from jaxod.numerics._jax.batching import batch_size, known_largest, largest_in_batch
from jaxod.numerics._jax.compat import (
    bind_equation,
    expanded_jaxpr,
    inner_jaxprs,
    open_jaxpr,
    run_jaxpr,
    scan_counts,
)
from jaxod.numerics._jax.compile import (
    bytes_needed,
    compiled,
    is_run_once,
    numpy_or_stage,
    run_once,
    runs_on_host,
    stage,
)
from jaxod.numerics._jax.custom_rules import call_keeping_rule
from jaxod.numerics._jax.executables import loading_ahead
from jaxod.numerics._jax.kinks import with_kinks
from jaxod.numerics._jax.linear_algebra import cholesky, pinv, qr, qr_triangle, solve, solve_triangular, svd
from jaxod.numerics._jax.memory import bytes_of, memory_budget
from jaxod.numerics._jax.program import reasons_to_trace
from jaxod.numerics._jax.rehearsal import is_made_up, side_by_side, wait_for_real_results
from jaxod.numerics._jax.tracing import is_staging, outside_transformations
from jaxod.numerics._leaves import (
    Selection,
    Stacked,
    addressed_shape,
    element_label,
    in_units_of,
    leaf_entries,
    resolve_name,
    select,
    warn_of_integers,
)
from jaxod.numerics._programs.outline import Packed, pack, part_of
from jaxod.numerics._records import record, with_fields
from jaxod.numerics._roots import search_bracket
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
from jaxod.numerics._text_files import (
    FilePath,
    as_number,
    parse_float,
    parse_int,
    quoted,
    read_lines,
    read_text,
)
from jaxod.numerics._units.dimensions import ANY, KELVIN_APART, UNITS
from jaxod.numerics._units.gate import Units, gated, in_si
from jaxod.numerics._units.quantities import is_date, is_from, missing_entries
from jaxod.numerics._units.usual import warn_caller, warn_if_unusual
from jaxod.numerics._vectors import computed_once, cos_and_sin, cross, dot, norm

__all__ = [
    "ANY",
    "KEEP_FACTORS",
    "KELVIN_APART",
    "UNITS",
    "Capabilities",
    "Description",
    "Directions",
    "FilePath",
    "Jacobian",
    "Packed",
    "PolynomialTable",
    "Printable",
    "Selection",
    "Stacked",
    "Table",
    "Units",
    "Varied",
    "addressed_shape",
    "aligned_zeros",
    "array_module",
    "as_checked",
    "as_float",
    "as_html",
    "as_number",
    "as_numbers",
    "as_text",
    "batch_size",
    "bind_equation",
    "bucket",
    "bytes_needed",
    "bytes_of",
    "call_keeping_rule",
    "check_count",
    "cholesky",
    "column_blocks",
    "compiled",
    "compress",
    "compress_with_basis",
    "computed_once",
    "condition_on_scalar",
    "cos_and_sin",
    "covariance_fault",
    "cross",
    "dot",
    "element_label",
    "enu_from_fixed",
    "expanded_jaxpr",
    "gated",
    "in_chunks",
    "in_si",
    "in_units_of",
    "inner_jaxprs",
    "is_date",
    "is_float_leaf",
    "is_from",
    "is_made_up",
    "is_run_once",
    "is_staging",
    "is_traced",
    "known_largest",
    "largest_in_batch",
    "leaf_entries",
    "loading_ahead",
    "memory_budget",
    "missing_entries",
    "norm",
    "numpy_or_stage",
    "on_device",
    "open_jaxpr",
    "optional",
    "outside_transformations",
    "pack",
    "parse_float",
    "parse_int",
    "part_of",
    "piece_nodes",
    "pinv",
    "promote_floats",
    "qr",
    "qr_triangle",
    "quoted",
    "read_lines",
    "read_text",
    "reasons_to_trace",
    "record",
    "reduce_rows",
    "resolve_name",
    "rotation_x",
    "rotation_y",
    "rotation_z",
    "run_jaxpr",
    "run_once",
    "runs_on_host",
    "safe_sqrt",
    "scan_counts",
    "search_bracket",
    "select",
    "semidefinite_factor",
    "side_by_side",
    "slopes_at_nodes",
    "solve",
    "solve_triangular",
    "stage",
    "standard_deviations",
    "suggest",
    "svd",
    "unscented_transform",
    "usable_cores",
    "wait_for_real_results",
    "warn_caller",
    "warn_if_unusual",
    "warn_of_integers",
    "warn_unless_covariance",
    "with_fields",
    "with_kinks",
    "with_leaves_in_si",
    "write_atomically",
]
