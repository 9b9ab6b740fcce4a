"""Three non-inverting op-amp stages with an RC low-pass between them, built and solved by PySpice."""

import numpy as np
from PySpice.Spice.Netlist import Circuit, SubCircuit

SUPPLY, OPAMP_WATTS = 15.0, 5e-3
STAGES = (("r1", "r2"), ("r3", "r4"), ("r5", "r6"))  # each one's resistor to ground, and its feedback resistor
FILTERS = (("r7", "c1"), ("r8", "c2"))


def opamp(gain=1e5, gain_bandwidth=20e6):
    """One pole, no input current and no output resistance."""
    model = SubCircuit("opamp", "plus", "minus", "out")
    model.VCCS(1, model.gnd, "pole", "plus", "minus", 1)
    model.R(1, "pole", model.gnd, gain)
    model.C(1, "pole", model.gnd, 1 / (2 * np.pi * gain_bandwidth))
    model.VCVS(1, "out", model.gnd, "pole", model.gnd, 1)
    return model


def build(params):
    circuit = Circuit("Three-stage amplifier")
    circuit.subcircuit(opamp())
    circuit.V("in", "in1", circuit.gnd, "dc 0 ac 1")
    for n, (to_ground, feedback) in enumerate(STAGES, start=1):
        circuit.X(n, "opamp", f"in{n}", f"fb{n}", f"out{n}")
        circuit.R(to_ground, f"fb{n}", circuit.gnd, params[to_ground])
        circuit.R(feedback, f"out{n}", f"fb{n}", params[feedback])
    for n, (resistor, capacitor) in enumerate(FILTERS, start=1):
        circuit.R(resistor, f"out{n}", f"in{n + 1}", params[resistor])
        circuit.C(capacitor, f"in{n + 1}", circuit.gnd, params[capacitor])
    return circuit


def simulate(params):
    simulator = build(params).simulator()
    analysis = simulator.ac(start_frequency=1e-2, stop_frequency=1e8, number_of_points=20, variation="dec")
    hertz, db = np.array(analysis.frequency), 20 * np.log10(np.abs(np.array(analysis["out3"])))
    # The poles are all real, so the gain only falls.
    bandwidth = 10 ** np.interp(10 * np.log10(2), db[0] - db, np.log10(hertz))
    # With half the supply across each feedback divider.
    amperes = sum(SUPPLY / 2 / (params[to_ground] + params[feedback]) for to_ground, feedback in STAGES)
    return {"gain": db[0], "bandwidth": bandwidth, "power": SUPPLY * amperes + len(STAGES) * OPAMP_WATTS}
