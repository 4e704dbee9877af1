"""From the text of a scenario to its checked settings."""

import tomllib
from typing import Any

import pydantic

from jaxod.io._text.files import read_text
from jaxod.scenario._tables.settings import Settings
from jaxod.scenario._toml.source import Source

VERSION = 1
"""The newest form of the file. Every older one stays readable."""

_EXPECTED = {
    "bool_type": "true or false",
    "dict_type": "a table",
    "finite_number": "a finite number",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "a table",
    "string_type": "text in quotes",
    "greater_than": "more than {gt:g}",
    "greater_than_equal": "at least {ge:g}",
    "less_than": "less than {lt:g}",
    "less_than_equal": "at most {le:g}",
}


def read_settings(source: Source) -> Settings:
    """Parse and check the file. The first fault becomes an InputError that names its key."""
    document = _parse(source)
    version = document.pop("version", None)
    if version is None:
        raise source.error(["version"], f"missing. Begin the file with the line: version = {VERSION}")
    if type(version) is not int or version < 1:
        raise source.error(["version"], f"expected {VERSION}, found {version!r}.")
    if version > VERSION:
        raise source.error(["version"], f"{version} needs a newer jaxod; this one reads up to {VERSION}.")
    try:
        return Settings.model_validate(document)
    except pydantic.ValidationError as invalid:
        raise source.error(*_explain(invalid.errors()[0])) from None
    except RecursionError:
        raise source.error([], "its tables are nested too deeply.") from None


def _parse(source: Source) -> dict[str, Any]:
    text = read_text(source.path) if source.text is None else source.text
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"not a valid TOML file: {error}."
        if "\\" in text and ("hex" in message or "\\" in message):
            message += " Write paths with / or in 'single quotes'."
        raise source.error([], message) from None


def _explain(fault: Any) -> tuple[list[str | int], str]:
    keys, kind, details = list(fault["loc"]), fault["type"], fault.get("ctx", {})
    if kind == "at_key":
        return [*keys, details["key"]], details["message"]
    if kind == "value_error":
        return keys, str(details["error"])
    if kind == "missing":
        return keys, "missing."
    if kind in _EXPECTED:
        return keys, f"expected {_EXPECTED[kind].format(**details)}, found {_shown(fault['input'])}."
    return keys, f"{fault['msg']}."


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return "a table"
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
