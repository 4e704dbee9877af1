"""docs/architecture.md names files, classes and tests that exist."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
NAMED = set(re.findall(r"`([^`]+)`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8")))


def defined_in(folder):
    texts = (path.read_text(encoding="utf-8") for path in (ROOT / folder).rglob("*.py"))
    return {name for text in texts for name in re.findall(r"^(?:def|class) (\w+)", text, re.MULTILINE)}


def test_every_file_and_test_that_is_named_exists():
    files = {name for name in NAMED if "/" in name and name.endswith(".py")}
    tests = {name for name in NAMED if name.startswith("test_")}
    assert files
    assert tests
    assert not [name for name in files if not (ROOT / "jaxod" / name).is_file()]
    assert not tests - defined_in("tests")


def test_every_class_that_is_named_exists():
    assert (
        not {name for name in NAMED if re.fullmatch(r"[A-Z]\w+", name)} - defined_in("jaxod") - {"Protocol"}
    )


def test_every_package_and_folder_is_named():
    folders = {path.parent.name for path in (ROOT / "jaxod").glob("*/**/__init__.py")}
    assert not folders - {name.rpartition("/")[2] for name in NAMED}
