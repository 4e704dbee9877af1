"""How results show themselves: sentences and tables as text or as HTML, and modules with their numbers."""

import dataclasses
import html
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

_MOST_ROWS = 40
_MOST_SHOWN = 12  # elements of an array
_ALARMS = ("WARNING", "FAILED")


class Table(NamedTuple):
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    names: int = 1
    """How many leading columns hold text, which is set flush left."""

    def more(self) -> list[str]:
        return [f"and {len(self.rows) - _MOST_ROWS} more"] * (len(self.rows) > _MOST_ROWS)


def as_text(sentences: Sequence[str], tables: Sequence[Table]) -> str:
    lines = list(sentences)
    for table in filter(lambda table: table.rows, tables):
        rows = [table.header, *table.rows[:_MOST_ROWS]]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = (f"{cell:{'<' if k < table.names else '>'}{widths[k]}}" for k, cell in enumerate(row))
            lines.append("  " + "  ".join(cells))
        lines += [f"  {line}" for line in table.more()]
    return "\n".join(lines)


def as_html(sentences: Sequence[str], tables: Sequence[Table], most: int | None = _MOST_ROWS) -> str:
    alarm = ' style="color:#c00;font-weight:bold"'
    parts = [f"<p{alarm * text.startswith(_ALARMS)}>{html.escape(text)}</p>" for text in sentences]
    for table in filter(lambda table: table.rows, tables):
        rows = [_row("th", table.header, table.names)]
        rows += [_row("td", row, table.names) for row in table.rows[:most]]
        parts += [f"<table>{''.join(rows)}</table>", *(f"<p>{line}</p>" for line in table.more() if most)]
    # The classes keep MathJax from reading a name with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _row(tag: str, cells: Sequence[str], names: int) -> str:
    marked = (
        f'<{tag} style="text-align:{"left" if k < names else "right"}">{html.escape(cell)}</{tag}>'
        for k, cell in enumerate(cells)
    )
    return f"<tr>{''.join(marked)}</tr>"


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_text(item)}" for key, item in value.items()) + "}"
    if not isinstance(value, (jax.Array, np.ndarray)) or isinstance(value, jax.core.Tracer):
        return repr(value)
    return (
        repr(np.asarray(value).tolist()) if value.size <= _MOST_SHOWN else f"<array of shape {value.shape}>"
    )


class Printable(eqx.Module):
    """Prints the values of its public fields, where Equinox would print only their shapes."""

    def __repr__(self) -> str:
        names = [field.name for field in dataclasses.fields(self) if not field.name.startswith("_")]
        return f"{type(self).__name__}({', '.join(f'{name}={_text(getattr(self, name))}' for name in names)})"
