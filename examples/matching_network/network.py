"""A 94 GHz matching network between two 50 Ω ports: five Π sections of lumped elements, on microstrip.

port 1 ─ line ─┬─ l1 ─┬─ line ─┬─ l2 ─┬─ … ─┬─ l5 ─┬─ line ─ port 2
              ca1    cb1      ca2    cb2   ca5    cb5
"""

import numpy as np
import skrf
from skrf.media import DefinedGammaZ0, MLine

HERTZ = 94e9
INDUCTOR_Q, CAPACITOR_Q = 20, 40
FREQUENCY = skrf.Frequency(HERTZ, HERTZ, 1, unit="Hz")
LUMPED = DefinedGammaZ0(FREQUENCY, z0=50)


def microstrip(width, length):
    """Gold on 100 µm of GaAs."""
    medium = MLine(FREQUENCY, z0_port=50, w=width, h=100e-6, t=2e-6, ep_r=12.9, tand=1e-3, rho=2.44e-8)
    return medium.line(length, unit="m")


# The layout is fixed, so it is solved once, when the file is loaded.
WIDTHS = 70e-6, 30e-6, 120e-6, 50e-6, 150e-6, 70e-6
LENGTHS = 200e-6, 120e-6, 180e-6, 90e-6, 150e-6, 200e-6
LINES = [microstrip(width, length) for width, length in zip(WIDTHS, LENGTHS, strict=True)]


def series_inductor(henries):
    return LUMPED.resistor(2 * np.pi * HERTZ * henries * (1 / INDUCTOR_Q + 1j))


def shunt_capacitor(farads):
    return LUMPED.shunt_resistor(1 / (2 * np.pi * HERTZ * farads * (1 / CAPACITOR_Q + 1j)))


def simulate(params):
    parts = [LINES[0]]
    for n, line in enumerate(LINES[1:], start=1):
        parts += [
            shunt_capacitor(params[f"ca{n}"]),
            series_inductor(params[f"l{n}"]),
            shunt_capacitor(params[f"cb{n}"]),
            line,
        ]
    db = skrf.network.cascade_list(parts).s_db[0]
    return {"s22": db[1, 1], "s11": db[0, 0], "s21": db[1, 0]}
