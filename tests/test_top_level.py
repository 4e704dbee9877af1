"""The package's own face: its names for editors, and the warnings that its tests refuse."""

import ast
import warnings
from pathlib import Path

import pytest

import jaxod


def test_type_checkers_see_the_names_that_load_lazily():
    tree = ast.parse(Path(jaxod.__file__).read_text(encoding="utf-8"))
    (block,) = (n for n in tree.body if isinstance(n, ast.If) and ast.unparse(n.test) == "TYPE_CHECKING")
    # Only `import name as name` exports a name to a type checker.
    seen = {name.asname: f"{line.module}.{name.name}" for line in block.body for name in line.names}
    assert sorted(seen) == sorted(jaxod.__all__)
    assert seen == {name: f"jaxod.{name}" for name in jaxod._PACKAGES} | {
        name: f"jaxod.{package}.{name}" for name, package in jaxod._HOME.items()
    }


def test_a_deprecation_in_jaxods_own_code_fails_a_test():
    with pytest.raises(DeprecationWarning):
        warnings.warn_explicit("going away", DeprecationWarning, "_epoch.py", 1, module="jaxod.time._epoch")
