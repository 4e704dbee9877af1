"""Checks of the arguments that choose what a force computes."""

from collections.abc import Collection
from typing import Any

import numpy as np

from jaxod.numerics import InputError
from jaxod.numerics._internal import suggest


def checked_flag(value: Any, name: str) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def checked_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), choices)}")
    return value
