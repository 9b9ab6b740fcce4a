"""The README's, the tutorial's and the scripting page's snippets, as they are printed."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import trimpot
from tests.test_docs import ROOT, blocks

NETLIST = blocks("tutorial.md", "spice")[0]


@pytest.fixture
def shell(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(script, flags="-ec"):
        ended = subprocess.run(["sh", flags, script], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
        return ended.stdout

    return run


def test_the_tutorial(tmp_path, shell):
    study = tmp_path / "study.toml"
    for language, text in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL):
        if language == "spice":
            (tmp_path / "amp.cir").write_text(text)
        elif language == "toml":
            study.write_text(f"seed = 1\n{text}" if "[simulator]" in text else f"{study.read_text()}\n{text}")
        else:
            shell(text)
    with trimpot.embedded(tmp_path / "trimpot.db") as client:
        (updated,), (cornered,) = client.session("amp").best(), client.session("amp-corners").best()
        first = client.session("amp-corners").trial(1)
    assert (first.params, len(first.results)) == (updated.params, 9)
    assert updated.metrics["gain"] >= 23
    assert cornered.metrics["bandwidth"] >= 1.5e6
    assert f"{cornered.params['rc']!r}"[:6] in (tmp_path / "amp.sized.cir").read_text()
    assert (tmp_path / "amp.html").exists()


def test_the_readme(tmp_path, shell):
    (tmp_path / "amp.cir").write_text(NETLIST)
    assert "amp.sized.cir" in shell(blocks("../README.md", "sh")[1])
    simulate = "def simulate(params): return {'power': sum(params.values())}\n"
    (tmp_path / "loop.py").write_text(simulate + blocks("../README.md", "python")[0])
    assert shell("python loop.py").startswith("[Trial(id=")


def test_the_shell_loop(tmp_path, shell):
    (tmp_path / "study.toml").write_text(
        "budget = 3\n[variables]\nw1 = { min = 1, max = 9, step = 1, start = 9 }\ncc = { choices = [2, 3] }\n"
        '[objectives]\narea = "minimize"\n'
    )
    (tmp_path / "simulate.sh").write_text('#!/bin/sh\n[ "$1" != 9 ] && echo "area = $(($1 * $2))"\n')
    (tmp_path / "simulate.sh").chmod(0o755)
    shell(blocks("scripts.md", "sh")[0], "-c")
    with trimpot.embedded(tmp_path / "trimpot.db") as client:
        first, *others = client.session("study").trials()
    assert (first.failure, len(others)) == ("simulate.sh failed", 2)
    assert all(each.failure or each.metrics["area"] == each.params["w1"] * each.params["cc"] for each in others)
    assert any(each.metrics for each in others)
