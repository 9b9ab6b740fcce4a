"""A 60 GHz differential amplifier: two neutralized common-source pairs between three transformers.

port 1 ─ cin ─ transformer 1 ─ pair 1 ─ transformer 2 ─ pair 2 ─ transformer 3 ─ cout ─ port 2

The models are small-signal ones of our own, with values like those of a 65 nm process. They are not a foundry's.
"""

import numpy as np
import skrf
from scipy.constants import mu_0
from skrf.media import DefinedGammaZ0

BAND = np.linspace(57e9, 64e9, 8)
# An amplifier can oscillate far from its band, so stability is judged over all of this.
HERTZ = np.union1d(BAND, np.arange(1, 201) * 1e9)
IN_BAND = np.isin(HERTZ, BAND)
FREQUENCY = skrf.Frequency.from_f(HERTZ, unit="Hz")
LUMPED = DefinedGammaZ0(FREQUENCY, z0=50)
S = 2j * np.pi * HERTZ

SUPPLY, THRESHOLD, SLOPE_VOLTS = 1.0, 0.42, 0.07
FINGER_MICRONS = 2.0
METAL_OHM_METRES, METAL_THICKNESS = 2e-8, 3e-6
OXIDE_FARADS_PER_SQUARE_METRE, SUBSTRATE_OHMS = 8e-6, 300.0
CAPACITOR_Q = 20


def matrix(a, b, c, d):
    """[[a, b], [c, d]] at each frequency."""
    return np.stack(np.broadcast_arrays(a, b, c, d, S)[:4], axis=-1).reshape(-1, 2, 2)


def from_admittances(y):
    return skrf.Network(frequency=FREQUENCY, s=skrf.network.y2s(y, 50), z0=50)


def amperes_per_micron(bias):
    """From weak inversion to velocity saturation."""
    overdrive = SLOPE_VOLTS * np.log1p(np.exp((bias - THRESHOLD) / SLOPE_VOLTS))
    return 4.5e-3 * overdrive**2 / (1 + overdrive / 0.3)


def pair(fingers, bias, neutralization):
    """Its differential two-port and its power. `neutralization` is the cross-coupled capacitor over Cgd."""
    width = fingers * FINGER_MICRONS
    gm = width * (amperes_per_micron(bias + 1e-4) - amperes_per_micron(bias - 1e-4)) / 2e-4
    cgs, cgd, cdb, gate_ohms = 0.7e-15 * width, 0.3e-15 * width, 0.5e-15 * width, 1 + 200 / width
    core = matrix(S * (cgs + cgd), -S * cgd, gm * np.exp(-S * 0.3e-12) - S * cgd, gm / 8 + S * (cgd + cdb))
    transistor = np.linalg.inv(np.linalg.inv(core) + matrix(gate_ohms, 0, 0, 0))
    cross = capacitor(neutralization * cgd)  # to the other drain, which moves the opposite way
    half_circuit = transistor + matrix(cross, cross, cross, cross)
    return from_admittances(half_circuit / 2), 2 * SUPPLY * width * amperes_per_micron(bias)


def capacitor(farads):
    return S * farads + abs(S) * farads / CAPACITOR_Q


def coil(diameter, width):
    """One turn: its inductance, its resistance with the skin effect, and its admittance to the substrate."""
    length = np.pi * diameter
    henries = mu_0 * diameter / 2 * (np.log(4 * diameter / (0.2235 * (width + METAL_THICKNESS))) - 2)
    skin = np.sqrt(METAL_OHM_METRES / (np.pi * HERTZ * mu_0))
    ohms = METAL_OHM_METRES * length / (width * skin * (1 - np.exp(-METAL_THICKNESS / skin)))
    oxide = S * OXIDE_FARADS_PER_SQUARE_METRE * length * width
    return henries, ohms, oxide / (1 + oxide * SUBSTRATE_OHMS)


def transformer(primary, secondary, width):
    """Two stacked turns, which couple less as their diameters part."""
    (lp, rp, yp), (ls, rs, ys) = coil(primary, width), coil(secondary, width)
    coupling = 0.75 / np.hypot(1, (primary - secondary) / (4 * width))
    mutual = S * coupling * np.sqrt(lp * ls)
    return from_admittances(np.linalg.inv(matrix(rp + S * lp, mutual, mutual, rs + S * ls)) + matrix(yp, 0, 0, ys))


def simulate(params):
    first, second, third = (transformer(params[f"dp{n}"], params[f"ds{n}"], params[f"w{n}"]) for n in (1, 2, 3))
    (driver, driver_watts), (output, output_watts) = (
        pair(params[f"nf{n}"], params[f"vb{n}"], params[f"neutral{n}"]) for n in (1, 2)
    )
    cin, cout = (LUMPED.shunt_resistor(1 / capacitor(params[name])) for name in ("cin", "cout"))
    amplifier = cin**first**driver**second**output**third**cout

    (s11, s12), (s21, s22) = amplifier.s.transpose(1, 2, 0)
    # Edwards and Sinsky's μ: above 1, no passive source or load makes an amplifier oscillate that is stable inside.
    mu = (1 - abs(s11) ** 2) / (abs(s22 - (s11 * s22 - s12 * s21) * s11.conj()) + abs(s12 * s21))
    db = amplifier.s_db[IN_BAND]
    return {
        "power": driver_watts + output_watts,
        "gain": db[:, 1, 0].min(),
        "ripple": np.ptp(db[:, 1, 0]),
        "s11": db[:, 0, 0].max(),
        "s22": db[:, 1, 1].max(),
        "mu": mu.min(),
    }
