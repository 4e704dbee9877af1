"""What a filter carries from one observation to the next."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float, PyTree

from jaxod.estimation._filter.process_noise import StochasticParameter
from jaxod.estimation._problem.problem import Problem
from jaxod.estimation._problem.unknowns import Unknowns, with_considered_as_unknowns
from jaxod.estimation._result.covariance import ConsiderShare
from jaxod.numerics._internal import Selection, array_module, compress, record


class Belief(NamedTuple):
    """A Gaussian over the `Variables` at `time`.

    The mean is `reference + deviation`, and the covariance is `factor @ factor.T`. The model is linearised
    about the reference. An update changes only the deviation, which the extended filter moves into the
    reference before each step in time and the linearised filter never does.
    """

    time: Float[Array, ""]
    reference: Float[Array, "total"]
    deviation: Float[Array, "total"]
    factor: Float[Array, "total k"]

    def mean(self) -> Float[Array, "total"]:
        return self.reference + self.deviation

    def about(self, reference: Float[Array, "total"]) -> "Belief":
        """The same Gaussian with another reference. What rounds off stays in the deviation."""
        return self._replace(reference=reference, deviation=self.deviation - (reference - self.reference))

    def squared(self) -> "Belief":
        """The same Gaussian with a square factor, which can take in more noise."""
        rows, columns = self.factor.shape
        return self._replace(factor=jnp.pad(self.factor, ((0, 0), (0, rows - columns))))


@record
class Variables:
    """The order of a belief's numbers.

    First come the unknowns, then the errors of the considered parameters in their sigmas, then the states
    of the processes, and last a copy of the state at the model's epoch. Observations update that copy too,
    which smooths it. The *parameters* are what the model sees: the unknowns and those errors, each with the
    output of any process on it.
    """

    unknowns: Unknowns
    stochastic: tuple[StochasticParameter, ...]

    @property
    def size(self) -> int:
        return self.unknowns.selection.size

    @property
    def state(self) -> np.ndarray:
        return np.array(self.unknowns.state_slots)

    @property
    def considered(self) -> slice:
        chosen = self.unknowns.considered
        return slice(self.size, self.size + (0 if chosen is None else chosen.selection.size))

    @property
    def processes(self) -> slice:
        return slice(self.considered.stop, self.considered.stop + sum(part.size for part in self.stochastic))

    @property
    def total(self) -> int:
        return self.processes.stop + len(self.state)

    @property
    def at_epoch(self) -> np.ndarray:
        """Where the unknowns are, with the state at the epoch in place of the present one."""
        slots = np.arange(self.size)
        slots[self.state] = np.arange(self.processes.stop, self.total)
        return slots

    def reported(self, array: Float[Array, "total ..."]) -> Float[Array, "size ..."]:
        """The rows of a mean or factor that the user sees: the unknowns, processes included."""
        return self.parameters(array)[: self.size]

    def parameters(self, array: Float[Array, "total ..."]) -> Float[Array, "parameters ..."]:
        """The unknowns and the changes of the considered parameters, processes included."""
        result, start = array[: self.considered.stop], self.processes.start
        if (considered := self.unknowns.considered) is not None:
            result = result.at[self.considered].set((result[self.considered].T * considered.sigma).T)
        for part in self.stochastic:
            result = result.at[np.array(part.slots)].add(part.outputs(array[start : start + part.size]))
            start += part.size
        return result

    def by_variables(self, partials: Float[Array, "... parameters"]) -> Float[Array, "... total"]:
        """Partials by the parameters, as partials by the variables."""
        return partials @ self.parameters(jnp.eye(self.total))

    @property
    def selection(self) -> Selection:
        """Of the parameters."""
        return with_considered_as_unknowns(self.unknowns).selection

    def held(self, system: PyTree) -> Float[Array, "parameters"]:
        """What to add to the parameters for the selected numbers: the values of the considered ones."""
        considered = self.unknowns.considered
        values: Any = np.zeros(0) if considered is None else considered.selection.get(system)
        return array_module(values).pad(values, (self.size, 0))

    def with_copy(self, array: Float[Array, "_ ..."]) -> Float[Array, "total ..."]:
        """`array` with its present state as the one at the epoch."""
        return array_module(array).concatenate([array[: self.processes.stop], array[self.state]])

    def vector(self, unknowns: Float[Array, "size"]) -> Float[Array, "total"]:
        """The variables at the epoch, where no process or considered parameter is off its mean."""
        return self.with_copy(jnp.pad(unknowns, (0, self.processes.stop - self.size)))

    def prior(self, problem: Problem) -> Belief:
        blocks = [jnp.diag(self.unknowns.sigma), jnp.eye(self.considered.stop - self.size)]
        factor = block_diag(*blocks, *(part.initial_sqrt() for part in self.stochastic))
        return Belief(
            jnp.zeros(()), self.vector(problem.prior()), jnp.zeros(self.total), self.with_copy(factor)
        )

    def consider_share(self, factor: Float[Array, "total k"]) -> ConsiderShare | None:
        """The reported error, split into what goes with the considered parameters and the rest."""
        if self.unknowns.considered is None:
            return None
        # The considered errors keep a unit covariance, so their rows of the factor are orthonormal, and
        # projecting on them gives the part of each error that goes with them.
        errors, directions = self.reported(factor), factor[self.considered]
        share = errors @ directions.T
        return ConsiderShare.of(self.unknowns.considered, share, compress(errors - share @ directions))
