"""Range rate and received frequency, averaged over a count.

A receiver counts cycles of the carrier for T seconds. So it does not observe a rate, but the change of the
signal's length L between the two ends of the count:

    (L(end) - L(start)) / T = (1/T) ∫ dL/dt dt.

Each L is a whole solution of the light time, and dL/dt is its derivative by the time tag.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxod.bodies import SPEED_OF_LIGHT
from jaxod.environment import Environment
from jaxod.measurements._context import COUNT_COLUMNS, Context, StateAt, count_window
from jaxod.measurements._observations import Observations
from jaxod.measurements._signal.path import Signal, SignalPath
from jaxod.measurements._signal.settings import ONE_WAY, SignalSettings
from jaxod.numerics._internal import as_checked, is_traced

# Simpson's rule: the shares of the count at which the signal is followed, and their weights.
_NODES = np.array([0.0, 0.5, 1.0])
_SIMPSON = np.array([1.0, 4.0, 1.0]) / 6


def _over_count(
    follow: Callable[[Array], Signal], t: Array, context: Context
) -> tuple[Signal, Signal, Signal]:
    """The signal at the start of the row's count, its mean over the count, and its mean rate of change.

    The change of a length of 1e12 m has lost its digits below 0.1 mm. The quadrature of its rate has not,
    but needs a short and smooth count. So that is used wherever the two agree within the rounding. Where
    they differ by more, the fault is the quadrature's.
    """

    def with_rate(time: Array) -> tuple[Signal, Signal]:
        return jax.jvp(follow, (time,), (jnp.ones_like(time),))

    t = jnp.asarray(t, dtype=jnp.float64)
    if "count_interval" not in context.data:
        signal, rate = with_rate(t)
        return signal, signal, rate
    before, interval = count_window(context.data, jnp)
    signals, rates = jax.vmap(with_rate)(t + (interval * _NODES - before))
    mean, rate = jax.tree.map(lambda samples: jnp.tensordot(_SIMPSON, samples, 1), (signals, rates))
    change = signals.length[-1] - signals.length[0]
    is_smooth = (interval == 0) | (jnp.abs(change - rate.length * interval) <= mean.rounding)
    length_rate = jnp.where(is_smooth, rate.length, change / jnp.where(interval == 0, 1.0, interval))
    return jax.tree.map(lambda samples: samples[0], signals), mean, rate._replace(length=length_rate)


class _RangeRate(SignalSettings, init=False):
    quantity: ClassVar[str] = "range_rate"
    _columns: ClassVar[tuple[str, ...]] = COUNT_COLUMNS
    _share: ClassVar[float]
    """Of the path's length that counts as the range."""

    def __call__(self, trajectory: StateAt, t: Array, context: Context) -> Float[Array, ""]:
        path = SignalPath(self, trajectory, t, context, carrier=True)

        def follow(time: Array) -> Signal:
            signal = path.follow(time)
            return signal._replace(length=signal.clocked)

        return self._share * _over_count(follow, t, context)[2].length


class OneWayRangeRate(_RangeRate, init=False):
    """The change of the one-way range over a count, divided by its length (m/s); positive when receding.

    The count is as for `TwoWayRangeRate`, and the keywords are those of `TwoWayRange`.
    """

    _usual_path: ClassVar[tuple[str, ...]] = ONE_WAY
    _share: ClassVar[float] = 1.0


class TwoWayRangeRate(_RangeRate, init=False):
    """The change of the two-way range over a count, divided by its length (m/s); positive when receding.

    A row's `count_interval` is that length (s); if it is 0 or absent the rate is instantaneous. Its
    `count_tag` places the time tag in the count: 0 start, 0.5 middle (the default), 1 end. The carrier is
    counted, so the ionosphere shortens the path. The keywords are those of `TwoWayRange`.
    """

    _share: ClassVar[float] = 0.5


class _Frequency(SignalSettings, init=False):
    quantity: ClassVar[str] = "doppler"
    _columns: ClassVar[tuple[str, ...]] = COUNT_COLUMNS
    _needs_frequency: ClassVar[bool] = True

    def _check_rows(self, observations: Observations, others: np.ndarray, environment: Environment) -> None:
        super()._check_rows(observations, others, environment)
        if not is_traced(tags := observations.data.get("time_tag", 0.0)):
            fault = "has a time_tag other than 0, but a frequency is counted at reception"
            observations.require(others | (np.nan_to_num(tags) == 0), fault)

    def _sent(self, trajectory: StateAt, t: Array, context: Context) -> tuple[Any, Array, Array]:
        """The mean frequency of what the count received, when that was sent, and its relative shift."""
        path = SignalPath(self, trajectory, t, context, carrier=True, clocks=True)
        first, mean, rate = _over_count(path.follow, t, context)
        # Every cycle that is sent is received, so the frequencies are inversely as the times that the two
        # clocks show for the count. What arrives at t left at t - L/c, so in a second of t the sender has
        # 1 - stretch seconds of the frame's time. The clocks advance by 1 - at_sender and 1 - at_receiver:
        #     received / sent = (1 - at_sender) / (1 - at_receiver) = 1 + shift.
        # The shift is formed from the small terms alone, so that it keeps its own digits.
        stretch = rate.length / SPEED_OF_LIGHT
        at_sender = stretch + (1 - stretch) * mean.slowing[0] + rate.lag[0]
        at_receiver = mean.slowing[1] + rate.lag[1]
        shift = (at_receiver - at_sender) / (1 - at_receiver)
        # A ramp is averaged over the time in which the counted cycles were sent, by the sender's clock.
        duration = count_window(context.data, jnp)[1] * (1 + shift)
        return self._transmitted(first.sent, duration, context), first.sent + duration / 2, shift


class OneWayFrequency(_Frequency):
    """The mean frequency (Hz) received from the spacecraft's own oscillator, with its relativistic shifts.

    The count is as for `TwoWayRangeRate`, and the other keywords are those of `TwoWayRange`.

    Args:
        frequency: what the spacecraft sends at the model's epoch (Hz); by default each row's
            `transmit_frequency`. Give it here to estimate it.
        drift: its rate (Hz/s).
    """

    drift: Float[Array, ""]

    _usual_path: ClassVar[tuple[str, ...]] = ONE_WAY

    def __init__(self, *, frequency: ArrayLike | None = None, drift: ArrayLike = 0.0, **link: Any) -> None:
        super().__init__(frequency=frequency, **link)
        self.drift = as_checked(drift, "drift")

    def __call__(self, trajectory: StateAt, t: Array, context: Context) -> Float[Array, ""]:
        frequency, when, shift = self._sent(trajectory, t, context)
        drifted = self.drift * when
        return frequency + (drifted + (frequency + drifted) * shift)


class TwoWayFrequency(_Frequency, init=False):
    """The mean frequency (Hz) received from a coherent transponder, two-way or three-way.

    It needs the transmit frequency and the turnaround ratio, from its keywords or from each row. The count
    is as for `TwoWayRangeRate`, and the keywords are those of `TwoWayRange`.
    """

    _needs_ratio: ClassVar[bool] = True

    def __call__(self, trajectory: StateAt, t: Array, context: Context) -> Float[Array, ""]:
        frequency, _, shift = self._sent(trajectory, t, context)
        return self._ratio(context) * (frequency + frequency * shift)
