"""Phase margin, by Nyquist's criterion on the unwrapped phase of a loop gain."""

import functools
import math

import numpy as np

from trimpot_simulators.waveforms.curves import Real, cubic_at, cubic_crossing
from trimpot_simulators.waveforms.frequency import Response, unity_crossings

_NEPERS_PER_DB = math.log(10) / 20
_MAX_STEP = 120.0  # degrees between samples, beyond which a resonance is not resolved
_MAX_LEAD = 120.0  # a right-half-plane pole gives 180; sampling errors stay well below
_FLOOR_DB = -120.0  # below this, a response may be the solver's rounding
_MAX_KERNEL = 400


def phase_margin(response: Response) -> float:
    """The least margin over all crossings of 0 dB, in degrees. Negative when the closed loop is unstable."""
    found = unity_crossings(response)
    phase = _loop_phase(response)
    x, decibels = response.log_frequency, response.decibels
    at_crossings = [cubic_at(x, phase, i, cubic_crossing(x, decibels, i, 0)) for i in found]
    if decibels[0] > 0:
        at_crossings.insert(0, math.nan)
    margins, shortfalls, encirclements = [], [], 0
    # Each stretch above 0 dB encircles -1 once for every odd multiple of 180° that it passes.
    for rising, falling in zip(at_crossings[::2], at_crossings[1::2], strict=True):
        ends = [falling] if math.isnan(rising) else [rising, falling]
        margins += [180 - abs(math.remainder(end, 360)) for end in ends]
        turns_before = 0 if math.isnan(rising) else round(rising / 360)
        if turns := round(falling / 360) - turns_before:
            encirclements += turns
            shortfalls.append(180 - max(max(map(abs, ends)), 180) or 180 - abs(falling - 360 * turns_before))
    return min(shortfalls) if encirclements else min(margins)


def _loop_phase(response: Response) -> Real:
    """In degrees, continuous, and 0 where the loop gain is flat, whichever sign the bench gives it."""
    wrapped = np.angle(response.values, deg=True)
    steps = (wrapped[1:] - wrapped[:-1] + 180) % 360 - 180
    _refuse_unresolved(response, steps)
    phase = np.concatenate([wrapped[:1], wrapped[0] + steps.cumsum()])
    kept, expected = _minimum_phase(response)
    excess = (phase[kept] - expected)[response.decibels[kept] > _FLOOR_DB]
    # Delays and right-half-plane zeros add lag. Only right-half-plane poles add lead.
    if (excess - np.minimum.accumulate(excess)).max() > _MAX_LEAD:
        raise ValueError("the open loop is unstable: its phase shows a right-half-plane pole")
    return phase - 180 * round(float(excess[0]) / 180)


def _refuse_unresolved(response: Response, steps: Real) -> None:
    """A jump in phase is harmless only at a notch below 0 dB."""
    decibels = response.decibels
    for i in (np.abs(steps) > _MAX_STEP).nonzero()[0]:
        before, after = decibels[max(i - 1, 0)], decibels[min(i + 2, len(decibels) - 1)]
        is_notch = decibels[i] + decibels[i + 1] < before + after
        if max(decibels[i], decibels[i + 1]) > (0 if is_notch else _FLOOR_DB):
            frequency = math.exp(response.log_frequency[i])
            raise ValueError(f"the phase jumps near {frequency:.3g} Hz; sweep more points per decade")


def _minimum_phase(response: Response) -> tuple[slice, Real]:
    """The phase that the magnitude implies (Bode's gain-phase relation), at a slice of the samples."""
    x = response.log_frequency
    slopes = (response.decibels[1:] - response.decibels[:-1]) * _NEPERS_PER_DB / (x[1:] - x[:-1])
    kept = slice(None, None, max(1, len(x) ** 2 // _MAX_KERNEL**2, len(x) // _MAX_KERNEL))
    return kept, _bode_kernel(x.tobytes(), kept.step) @ slopes


@functools.lru_cache(maxsize=8)
def _bode_kernel(axis: bytes, stride: int) -> Real:
    """Degrees at each sample, per unit of slope in each interval. The end slopes go on for ever."""
    x = np.frombuffer(axis)
    distance = x[None, :] - x[::stride, None]
    # The weight is ln coth(|u| / 2); its integral from 0 to u is odd and tends to π²/4.
    u = np.geomspace(1e-9, 40, 2000)
    weight = -np.log(np.tanh(u / 2))
    area = np.concatenate([[0], np.cumsum(np.diff(u) * (weight[1:] + weight[:-1]) / 2)])
    share = np.sign(distance) * np.interp(np.abs(distance), u, area / area[-1])
    share[:, 0], share[:, -1] = -1, 1
    return 45 * np.diff(share, axis=1)
