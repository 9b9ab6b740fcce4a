"""read and init."""

import contextlib
import tomllib
from pathlib import Path

import pytest

from tests.simulators.result_files import FILES

ROOT = Path(__file__).parents[3]


@pytest.fixture
def read(cli, folder):
    def read(name, *options):
        (folder / name).write_bytes(FILES[name])
        return cli("read", name, *options)

    return read


def test_measures_as_json(read):
    assert read("xyce.mt0", "--json").json == {"tpd": 4.125e-11, "lost": None, "v0.5": -1.25, "thd": None}
    stepped = read("swept.mt0", "--json").json
    assert (stepped["vdd"], stepped["tpd"]) == ([1.62, 1.98], [5.125e-11, None])


def test_plots_as_json(read):
    found = read("biases.mdf", "--json").json
    assert (found["format"], found["measures"]) == ("MDIF", {})
    vectors = {"frequency": [1e9], "s(1,1)": {"real": [0.125], "imag": [-0.25]}}
    assert found["plots"][1] == {"name": "S-parameters, Vg=0", "vectors": vectors}


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("hspice.mt0", "lost failed"),
        ("stepped.log", "gain -3.25 failed -12.5"),
        ("steps.raw", "v(n1) 4 5 4 5"),
        ("three.ts", "s(2,1) -40.00 dB, 90.0° -40.00 dB, 45.0° -40.00 dB -40.00 dB"),
    ],
)
def test_a_table_for_people(read, name, row):
    assert row.split() in [line.split() for line in read(name).out.splitlines()]


@pytest.mark.parametrize("command", ["read", "init"])
@pytest.mark.parametrize("name", ["absent", "letter.txt", "."])
def test_a_refusal_is_one_line(cli, folder, command, name):
    (folder / "letter.txt").write_text("Dear colleague,\n")
    ended = cli(command, name)
    assert (ended.code, ended.out, ended.err.count("\n")) == (1, "", 1)


@pytest.mark.parametrize(
    "netlist",
    [
        "my divider.cir",
        ROOT / "examples/opamp/opamp.cir",
        ROOT / "examples/tia/tia.cir",
        ROOT / "benchmarks/netlists/three_stage.cir",
    ],
    ids=lambda netlist: Path(netlist).stem,
)
def test_a_starting_study_passes_check_as_it_stands(cli, folder, netlist):
    (folder / "start.toml").write_text(cli("init", netlist).out, encoding="utf-8")
    ended = cli("check", "start.toml")
    assert "Every metric was found" in ended.out, ended.err


@pytest.mark.parametrize(
    ("study", "netlist"), [("s.toml", "amp/a.cir"), ("amp/s.toml", "a.cir"), ("other/s.toml", "{}/amp/a.cir")]
)
def test_the_netlists_path_starts_where_the_study_is_saved(cli, folder, study, netlist):
    for name in ("amp", "other"):
        (folder / name).mkdir()
    (folder / "my divider.cir").rename(folder / "amp/a.cir")
    with (folder / study).open("w", encoding="cp1252") as file, contextlib.redirect_stdout(file):
        cli("init", "amp/a.cir")
    assert tomllib.loads((folder / study).read_text("ascii"))["simulator"]["netlist"] == netlist.format(folder)
