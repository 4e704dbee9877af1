"""The `[forces.NAME]` tables of radiation and of empirical accelerations."""

from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator

from jaxod.bodies._ellipsoid import default_shape
from jaxod.environment import Environment
from jaxod.forces import EarthRadiation, Ecom, Empirical, SolarPressure
from jaxod.scenario._tables.forces import ForceSection
from jaxod.scenario._toml.section import Positive, epoch_text, is_number, listed
from jaxod.scenario._toml.source import Source
from jaxod.scenario._toml.times import instant


def _numbers(value: Any) -> Any:
    if not (isinstance(value, list) and all(is_number(x) or _numbers(x) for x in value) and value):
        raise ValueError(f"expected a list of numbers, or a list of such lists, found {value!r}.")
    return value


Bodies = Annotated[list[str], BeforeValidator(listed)]
Coefficients = Annotated[list[Any], PlainValidator(_numbers)]
Instant = Annotated[float | str, BeforeValidator(epoch_text)]


def _with_known_shadows(force: Any, environment: Environment) -> Any:
    """Refuses a body of unknown size here, where the table can be named."""
    for body in force.shadows.bodies or ():
        if body != environment.center:
            default_shape(body)
    return force


class SolarPressureSection(ForceSection):
    type_name = "solar_pressure"
    needs_mass = True
    area: Positive
    cr: float
    scale: float | None = None
    flux: Positive | None = None
    shadows: Bodies | None = None
    oblate: bool = False

    def build(self, environment: Environment, source: Source) -> SolarPressure:
        return _with_known_shadows(SolarPressure(**self.model_dump(exclude_none=True)), environment)


class EcomSection(ForceSection):
    type_name = "ecom"
    variant: str
    d0: float | None = None
    y0: float | None = None
    b0: float | None = None
    bc1: float | None = None
    bs1: float | None = None
    dc1: float | None = None
    ds1: float | None = None
    yc1: float | None = None
    ys1: float | None = None
    dc2: float | None = None
    ds2: float | None = None
    dc4: float | None = None
    ds4: float | None = None
    shadows: Bodies | None = None
    oblate: bool = False

    def build(self, environment: Environment, source: Source) -> Ecom:
        return _with_known_shadows(Ecom(**self.model_dump(exclude_none=True)), environment)


class EarthRadiationSection(ForceSection):
    type_name = "earth_radiation"
    needs_mass = True
    area: Positive
    cr: float
    albedo: list[float] | None = None
    emissivity: list[float] | None = None
    flux: Positive | None = None

    def build(self, environment: Environment, source: Source) -> EarthRadiation:
        return EarthRadiation(**self.model_dump(exclude_none=True))


class EmpiricalSection(ForceSection):
    type_name = "empirical"
    constant: Coefficients | None = None
    polynomial: Coefficients | None = None
    cos: Coefficients | None = None
    sin: Coefficients | None = None
    axes: str = "RTN"
    angle: str = "true_longitude"
    edges: list[Instant] | None = None

    def build(self, environment: Environment, source: Source) -> Empirical:
        edges = None if self.edges is None else [instant(edge, environment.epoch) for edge in self.edges]
        return Empirical(**{key: value for key, value in self if key != "edges"}, edges=edges)
