"""The Jacchia-Roberts atmosphere."""

from jaxod.environment import Environment, JacchiaRoberts
from jaxod.scenario._tables.atmosphere import WeatherSection
from jaxod.scenario._tables.forces import AtmosphereSection
from jaxod.scenario._toml.source import Source


class JacchiaRobertsSection(AtmosphereSection):
    type_name = "jacchia_roberts"
    weather: WeatherSection
    adjusted: bool = False

    def build(self, environment: Environment, source: Source) -> JacchiaRoberts:
        return JacchiaRoberts(environment, self.weather.build(source), adjusted=self.adjusted)
