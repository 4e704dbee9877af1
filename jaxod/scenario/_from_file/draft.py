"""A scenario that jaxod writes itself, and its text."""

import dataclasses
import json
import re
from typing import Any


@dataclasses.dataclass(frozen=True)
class Draft:
    """A scenario's tables, and the choices behind them in sentences."""

    document: dict[str, Any]
    remarks: list[str]

    def text(self) -> str:
        """The scenario as TOML."""
        lines = [f"# {' '.join(remark.split())}" for remark in self.remarks]
        for key, value in self.document.items():
            if isinstance(value, dict):
                lines += ["", f"[{key}]", *assignments(value)]
            elif isinstance(value, list):
                lines += [line for table in value for line in ("", f"[[{key}]]", *assignments(table))]
            else:
                lines += assignments({key: value})
        return "\n".join(lines) + "\n"


def assignments(table: dict[str, Any]) -> list[str]:
    """A line of TOML for each key."""
    return [
        f"{key if re.fullmatch(r'[a-z0-9_]+', key) else _toml(key)} = {_toml(value)}"
        for key, value in table.items()
    ]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(assignments(value))} }}"
    # JSON spells text, numbers, truth values and lists of them as TOML does.
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")
