"""Measurements on a transient."""

import numpy as np

from trimpot_simulators.waveforms.curves import Real, crossings, linear_crossing

_LEAST_STEP = 0.01  # of the waveform's swing
_QUIET_SHARE = 0.1  # of the time, at the end, in which a settled waveform stays in its band


def overshoot(values: Real) -> float:
    """Beyond the final value, in percent of the step."""
    return 100 * float(_progress(values).max() - 1)


def settling(time: Real, values: Real, tolerance: float, start: float) -> float:
    """From `start` until the waveform stays within `tolerance` of its step from its final value."""
    error = _progress(values) - 1
    last = int((np.abs(error) > tolerance).nonzero()[0][-1])
    settled = linear_crossing(time, error, last, tolerance * np.sign(error[last]))
    # The last sample is always "settled", so ask that the waveform has all but stopped moving.
    quiet_from = time[-1] - _QUIET_SHARE * (time[-1] - start)
    drift = abs(float(np.interp(quiet_from, time, error)))
    if settled > quiet_from or drift > tolerance / 2:
        raise ValueError("the waveform has not settled by the end of the transient")
    return max(settled - start, 0.0)


def edge_time(time: Real, values: Real) -> float:
    """When the waveform first crosses the middle of its swing."""
    return _first_crossing(time, values, float(values.min() + values.max()) / 2)


def delay(time: Real, values: Real, start: float) -> float:
    """From `start` until the waveform is half-way through its step, or else through its pulse."""
    is_step = abs(values[-1] - values[0]) > np.ptp(values) / 2
    level = (values[0] + values[-1]) / 2 if is_step else (values.min() + values.max()) / 2
    return _first_crossing(time, values, float(level)) - start


def average(time: Real, values: Real) -> float:
    if time[-1] <= time[0]:
        raise ValueError("the time range is empty")
    return float(np.trapezoid(values, time) / (time[-1] - time[0]))


def _first_crossing(time: Real, values: Real, level: float) -> float:
    _refuse_flat(values)
    return linear_crossing(time, values, crossings(values, level)[0], level)


def _progress(values: Real) -> Real:
    """0 at the start of a step, and 1 at its end."""
    _refuse_flat(values)
    step = values[-1] - values[0]
    if abs(step) < _LEAST_STEP * np.ptp(values):
        raise ValueError("the waveform ends where it began; choose one step with `from` and `to`")
    return np.asarray((values - values[0]) / step)


def _refuse_flat(values: Real) -> None:
    if np.ptp(values) <= 1e-6 * np.abs(values).max():
        raise ValueError("the waveform does not move")
