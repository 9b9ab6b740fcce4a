import textwrap
from contextlib import ExitStack, closing

import pytest

from trimpot_simulators.adapter import Setup
from trimpot_simulators.registry import open_simulator


@pytest.fixture
def folder(tmp_path):
    path = tmp_path / "mes circuits é"
    path.mkdir()
    return path


@pytest.fixture
def write(folder):
    def write(name, text, encoding="utf-8"):
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(textwrap.dedent(text).lstrip("\n").encode(encoding))
        return path

    return write


@pytest.fixture
def ngspice(folder, write):
    """Opens the adapter on `netlist`, or on the `bench.cir` that the test wrote."""
    opened = []

    def ngspice(text=None, variables=(), metrics=(), corners=None, settings=None, **table):
        if text is not None:
            write("bench.cir", text)
        table = {"netlist": "bench.cir", "timeout": 30, **table}
        setup = Setup(table, folder, folder / "runs", variables, metrics, corners or {}, settings or {})
        opened.append(open_simulator("ngspice", setup))
        return opened[-1]

    yield ngspice
    for simulator in opened:
        simulator.close()


@pytest.fixture
def python(folder, write):
    """Opens the adapter on the function `f` of `source`, or of the `user.py` that the test wrote."""
    with ExitStack() as opened:

        def python(source=None, metrics=("y",), corners=None, settings=None, kind="python", **table):
            if source is not None:
                write("user.py", source)
            table = {"function": "user.py:f", "timeout": 60, **table}
            setup = Setup(table, folder, folder / "runs", ["x"], metrics, corners or {}, settings or {})
            return opened.enter_context(closing(open_simulator(kind, setup)))

        yield python
