"""The `[measurements.KIND]` tables of angles."""

from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import field_validator, model_validator

from jaxod.measurements import Azimuth, Declination, Elevation, ItuRefraction, Refraction, RightAscension
from jaxod.scenario._toml.section import Positive, Section, error_at, one_of

Aberration = Literal["none", "annual", "full"]


class _AngleSection(Section):
    aberration: Annotated[Aberration, one_of(Aberration)] | None = None

    measurement: ClassVar[type[Azimuth | RightAscension | Declination]]

    def build(self) -> Azimuth | RightAscension | Declination:
        return self.measurement(light_time=True, aberration=self.aberration)


class AzimuthSection(_AngleSection):
    measurement = Azimuth


class RightAscensionSection(_AngleSection):
    measurement = RightAscension


class DeclinationSection(_AngleSection):
    measurement = Declination


class ElevationSection(Section):
    aberration: Annotated[Aberration, one_of(Aberration)] | None = None
    refraction: bool | Literal["itu_p834"] = False
    wavelength: Positive | None = None

    @field_validator("refraction", mode="before")
    @classmethod
    def _check_refraction(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return value
        if str(value).strip().lower() != "itu_p834":
            raise ValueError(f'must be true, false or "itu_p834", not {value!r}.')
        return "itu_p834"

    @model_validator(mode="after")
    def _check_wavelength(self) -> Self:
        if self.wavelength is not None and self.refraction is not True:
            raise error_at("wavelength", "has no effect without refraction = true.")
        return self

    def build(self) -> Elevation:
        models = {False: None, True: Refraction(wavelength=self.wavelength), "itu_p834": ItuRefraction()}
        refraction = models[self.refraction]
        return Elevation(light_time=True, aberration=self.aberration, refraction=refraction)


_PAIRS = (
    ("apparent_azimuth", "apparent_elevation"),
    ("astrometric_right_ascension", "astrometric_declination"),
)


class AngleSections(Section):
    """The keys of `[measurements]` for angles. The two of a pair share the aberration that either gives."""

    apparent_azimuth: AzimuthSection = AzimuthSection()
    apparent_elevation: ElevationSection = ElevationSection()
    astrometric_right_ascension: RightAscensionSection = RightAscensionSection()
    astrometric_declination: DeclinationSection = DeclinationSection()

    @model_validator(mode="before")
    @classmethod
    def _share_aberration(cls, tables: Any) -> Any:
        if not isinstance(tables, dict):
            return tables
        tables = dict(tables)
        for pair in _PAIRS:
            for kind, partner in (pair, pair[::-1]):
                own, other = tables.get(kind, {}), tables.get(partner, {})
                if (
                    isinstance(own, dict)
                    and isinstance(other, dict)
                    and _is_aberration(other.get("aberration"))
                ):
                    tables[kind] = {"aberration": other["aberration"], **own}
        return tables


def _is_aberration(value: Any) -> bool:
    """A misspelt one is not copied, so that it is reported where it was written."""
    return str(value).strip().lower() in get_args(Aberration) and value is not None
