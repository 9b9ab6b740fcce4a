"""The scikit-rf examples' models, against the same circuits in ngspice and against physics."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from tests.simulators.conftest import folder, ngspice, write  # noqa: F401
from trimpot_simulators.adapter import Job

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture(scope="module")
def amplifier():
    return runpy.run_path(str(EXAMPLES / "mmwave_amplifier/amplifier.py"))


def test_the_matching_network_is_the_product_of_its_chain_matrices():
    network = runpy.run_path(str(EXAMPLES / "matching_network/network.py"))
    omega, rng, params = 2 * np.pi * 94e9, np.random.default_rng(1), {}
    chain = network["LINES"][0].a[0]
    for n in range(1, 6):
        ca, coil, cb = rng.uniform([2e-15, 10e-12, 2e-15], [50e-15, 200e-12, 50e-15])
        params |= {f"ca{n}": ca, f"l{n}": coil, f"cb{n}": cb}
        first, second = ([[1, 0], [omega * c * (1j + 1 / 40), 1]] for c in (ca, cb))
        chain = chain @ first @ [[1, omega * coil * (1j + 1 / 20)], [0, 1]] @ second @ network["LINES"][n].a[0]
    (a, b), (c, d) = chain
    looking_back = (d * 50 + b) / (c * 50 + a)
    s22 = 20 * np.log10(abs((looking_back - 50) / (looking_back + 50)))
    assert network["simulate"](params)["s22"] == pytest.approx(s22, rel=1e-6)


def test_the_amplifiers_transformer_is_reciprocal_and_lossy(amplifier):
    s = amplifier["transformer"](50e-6, 70e-6, 5e-6).s
    assert s[:, 0, 1] == pytest.approx(s[:, 1, 0])
    assert np.linalg.svd(s, compute_uv=False).max() < 1


def test_the_amplifiers_half_circuit_is_the_whole_pair(amplifier, ngspice):  # noqa: F811
    width, bias, omega = 40, 0.65, 2 * np.pi * 60e9
    gm = width * np.diff(amplifier["amperes_per_micron"](np.array([bias - 1e-4, bias + 1e-4])))[0] / 2e-4
    cross = 0.8 * 0.3e-15 * width
    netlist = f"""
        A neutralized pair between 50 ohm ports
        .subckt half g d other
        rg g inner {1 + 200 / width}
        cgs inner 0 {0.7e-15 * width}
        cgd inner d {0.3e-15 * width}
        cdb d 0 {0.5e-15 * width}
        rds d 0 {8 / gm}
        e1 copy 0 inner 0 1
        t1 copy 0 late 0 z0=50 td=0.3p
        rt late 0 50
        g1 d 0 late 0 {gm}
        cn g other {cross}
        rn g other {20 / (omega * cross)}
        .ends
        v1 s gn ac 2
        rs s gp 50
        x1 gp dp dn half
        x2 gn dn dp half
        rl dp dn 50
        .ac lin 3 60g 61g
    """
    simulator = ngspice(netlist, metrics=["s21"], measure={"s21": {"kind": "gain", "output": "v(dp,dn)"}})
    pair, _ = amplifier["pair"](width / 2, bias, 0.8)
    expected = simulator.simulate(Job("pair", {})).metrics["s21"]
    assert pair.s_db[amplifier["HERTZ"] == 60e9, 1, 0] == pytest.approx([expected], abs=1e-4)
