"""What every table of a scenario shares: strict keys, typed variants and the common kinds of value."""

import datetime
from typing import Annotated, Any, ClassVar, get_args

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator
from pydantic_core import PydanticCustomError

from jaxod.numerics._internal import suggest


class Section(pydantic.BaseModel):
    """One TOML table. Its fields are its keys."""

    model_config = pydantic.ConfigDict(strict=True, frozen=True, allow_inf_nan=False, extra="forbid")

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        # Checked first, because a misspelt key would otherwise be reported as a missing one.
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise error_at(key, f"unknown key. {suggest(key, cls.model_fields)}")
        return table


class Variant(Section):
    """Base of a family of tables told apart by `type`. Defining a subclass adds it to the family.

    Keep a family in one module, so that it is whole wherever it is imported. Messages list its members in
    the order of their definitions.
    """

    type_name: ClassVar[str]


def by_type(family: type[Variant]) -> PlainValidator:
    """The annotation that reads a table as the subclass of `family` that its `type` key names."""

    def read(table: Any) -> Variant:
        members = {member.type_name: member for member in family.__subclasses__()}
        if not isinstance(table, dict):
            raise ValueError(f"expected a table with a type ({', '.join(members)}), found {table!r}.")
        if "type" not in table:
            raise error_at("type", f"missing. Choose from {', '.join(members)}.")
        name = str(table["type"]).strip().lower()
        if name not in members:
            raise error_at("type", f"unknown type {table['type']!r}. {suggest(name, members)}")
        return members[name].model_validate({key: value for key, value in table.items() if key != "type"})

    return PlainValidator(read)


def one_of(literal: Any) -> BeforeValidator:
    """The annotation that accepts the words of a `Literal` in any letter case."""
    words = {word.lower(): word for word in get_args(literal)}

    def read(value: Any) -> str:
        text = str(value).strip().lower()
        if text not in words:
            raise ValueError(f"unknown value {value!r}. {suggest(text, words.values())}")
        return words[text]

    return BeforeValidator(read)


def error_at(key: str, message: str) -> PydanticCustomError:
    """An error in `key` of the table that is being read."""
    return PydanticCustomError("at_key", "{message}", {"key": key, "message": message})


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def epoch_text(value: Any) -> Any:
    """TOML's own dates as text. They cannot name a time scale, so they are UTC."""
    return value.isoformat() if isinstance(value, datetime.date) else value


def listed(value: Any) -> Any:
    """One value where a list may stand, as that list."""
    return value if isinstance(value, list) else [value]


def _three(numbers: list[float]) -> list[float]:
    if len(numbers) != 3:
        raise ValueError(f"expected 3 numbers, found {len(numbers)}.")
    return numbers


def _time(value: Any) -> float | str:
    value = epoch_text(value)
    if not (is_number(value) or isinstance(value, str)):
        raise ValueError(f'expected seconds, a duration such as "6h", or a date, found {value!r}.')
    return value


Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(gt=0)]
Vector = Annotated[list[float], AfterValidator(_three)]
EpochText = Annotated[str, BeforeValidator(epoch_text)]
Label = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
"""A name, which may be written as a bare whole number, such as that of station 7090."""
Time = Annotated[float | str, PlainValidator(_time)]
