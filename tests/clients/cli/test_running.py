"""run, work, check and verify, on the real ngspice."""

import os
import re
import signal
import subprocess
from statistics import NormalDist

import pytest

import trimpot
from tests.servers import TRIMPOT, wait_until
from tests.simulators.processes import has_ended
from trimpot_server.server import Server

CORNERS = "[corners]\nvdd = [1.8, 2.2]\n\n[simulator]"


def test_run_sizes_the_circuit_writes_the_netlist_and_resumes(cli, folder, edit):
    original = (folder / "my divider.cir").read_bytes()
    first = cli("run", "study.toml", "-j", 2, "--json").json
    (best,) = first["best"]
    top, bottom = best["params"]["rtop"], best["params"]["rbottom"]
    assert best["metrics"] == pytest.approx(
        {"power": 4 / (top + bottom), "vout": 2 * bottom / (top + bottom)}, rel=1e-5
    )
    assert (first["status"]["spent"], first["status"]["done"]) == (12, True)
    rerun = subprocess.run(["ngspice", "-b", first["netlist"]], capture_output=True, text=True).stdout
    assert float(re.search(r"\bout\s+(\d\S+)", rerun)[1]) == pytest.approx(best["metrics"]["vout"], rel=1e-5)
    assert (folder / "my divider.cir").read_bytes() == original

    edit("vdd=2", "vdd=3", "my divider.cir")
    assert re.match("error: .* from another netlist .* --keep-results", cli("run", "study.toml").err)
    again = cli("run", "study.toml", "--keep-results")
    assert "resuming, having spent 12 of 12" in again.err
    assert f"The best design is trial {best['id']}" in again.out
    assert re.search(r"rtop +[\d.]+ kΩ +1 kΩ to 100 kΩ", again.out)
    assert re.search(r"power +[\d.]+ uW +minimize", again.out)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_loses_nothing_and_resumes_exactly(cli, folder, edit, wrap_ngspice, client, stop):
    steady = client.create_session("study.toml").ask(12)
    wrap_ngspice('[ $n = 7 ] && echo $$ > "$here/hung" && exec sleep 200')
    command = [*TRIMPOT, "run", "study.toml"]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True) as run:
        hung = int(wait_until(lambda: (folder / "hung").exists() and (folder / "hung").read_text()))
        os.killpg(run.pid, stop)  # as a terminal does, to the whole foreground group
        remarks = run.communicate()[1].decode()
    if stop != signal.SIGKILL:
        assert (run.returncode, "Traceback" in remarks, "the same command resumes" in remarks) == (130, False, True)
    wait_until(lambda: has_ended(hung))
    with Server("trimpot.db", "127.0.0.1:0") as server, trimpot.connect(str(server.grpc_address)) as resumed:
        session = resumed.session("divider")
        finished = session.trials("completed")
        assert finished
        assert cli("work", "study.toml", "--server", server.grpc_address).code == 0
        trials = session.trials()
    assert trials[: len(finished)] == finished
    assert [(each.params, each.state) for each in trials] == [(each.params, "completed") for each in steady]


def test_workers_run_a_trials_corners_at_the_same_time(served, folder, edit, wrap_ngspice, client):
    edit("[simulator]", CORNERS)
    edit("budget = 12", "budget = 2")
    # Neither corner's run goes on until the other has begun.
    meet = 'touch "$here/at$$"; until [ $(ls "$here"/at* | wc -l) = 2 ]; do sleep 0.05; done'
    wrap_ngspice(f'case "${{PWD##*/}}" in *vdd*) {meet};; esac')
    assert served("work", "study.toml", "-j", 2).code == 0
    (trial,) = client.session("divider").trials()
    assert len(list(folder.glob("at*"))) == 2
    assert trial.results["vdd=2.2"].metrics["power"] == pytest.approx(4.84 / sum(trial.params.values()))
    assert re.search(r"power .* minimize +vdd=2.2", served("best", "--trial", 1).out)


def test_a_broken_tool_stops_the_worker_and_costs_nothing(served, folder, edit, wrap_ngspice, client):
    wrap_ngspice('[ $n = 5 ] && rm "$0"')
    ended = served("work", "study.toml", "--patience", 0.3)
    assert (ended.code, ended.err.count("trying again")) == (1, 1)
    assert "error: the simulator keeps failing" in ended.err
    *told, last = client.session("divider").trials()
    assert ({trial.state for trial in told}, last.state) == ({"completed"}, "waiting")


def test_designs_that_all_fail_alike_point_to_the_set_up(served, folder, edit, wrap_ngspice, client):
    edit("budget = 12", "budget = 15")
    wrap_ngspice('case "${PWD##*/}" in *nominal*) kill -SEGV $$;; esac')
    ended = served("work", "study.toml")
    assert ended.code == 1
    assert "the set-up is the likely cause" in ended.err
    assert client.session("divider").status().spent == 12
    assert served("work", "study.toml").code == 0
    assert "15 trials (15 failed)" in served("status", "divider").out
    assert "No design meets the spec" in served("best").out


def test_an_edited_study_shows_the_difference_and_how_to_apply_it(served, edit):
    served("work", "study.toml")
    edit("max = 1.5", "max = 1.2")
    edit("budget = 12", "budget = 14")
    refused = served("work", "study.toml")
    assert refused.code == 1
    assert "budget: 12 → 14; constraints.vout.max: 1.5 → 1.2" in refused.err
    assert "trimpot update study.toml" in refused.err
    assert "revision 2" in served("update", "study.toml").out
    assert "spent 14 of 14" in served("work", "study.toml").err


def test_check_shows_each_metric_found_or_missing_and_stores_nothing(cli, folder, edit):
    assert re.search(
        r"power +200 uW +minimize +found\s+vout +1 +≥ 0.5, ≤ 1.5 +found", cli("check", "study.toml").out
    )
    edit("find v(out) at=2", "when v(out)=9", "my divider.cir")
    ended = cli("check", "study.toml")
    assert (ended.code, "missing for this design: vout" in ended.err) == (1, True)
    assert not (folder / "trimpot.db").exists()


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("old", "new", "name", "message"),
    [
        ('min = "1 kohm"', 'min = "1meg"', "study.toml", "variables.rtop: min 1meg is above max 100k"),
        ('min = "1 kohm"', "min = 0", "study.toml", "variables.rtop: log needs a range above zero"),
        ("budget", "bugdet", "study.toml", "unknown key 'bugdet'; did you mean 'budget'"),
        ("[objectives]", "[options]\nstep = 1\n[objectives]", "study.toml", "options: unknown key 'step'"),
        (
            "[constraints]",
            '[constraints]\npower = { max = "1 mV" }',
            "study.toml",
            "power: it is measured in W, not V",
        ),
        ("rtop =", "r_top =", "study.toml", "r_top.*rtop"),
        ("netlist =", "netlst =", "study.toml", "netlst.*netlist"),
        ('kind = "ngspice"', "", "study.toml", "simulator.kind: is missing"),
        ('kind = "ngspice"', 'kind = "ngspice"\nexecutable = "./none"', "study.toml", "executable.*none"),
        (".op", ".op\n.include models.inc", "my divider.cir", "models.inc"),
    ],
)
def test_bad_input_gets_one_line_and_stores_nothing(cli, folder, edit, command, old, new, name, message):
    edit(old, new, name)
    ended = cli(command, "study.toml")
    assert ended.code == 1
    assert re.fullmatch(f"error: study.toml: .*{message}.*\n", ended.err)
    assert not (folder / "trimpot.db").exists()


def test_a_missing_study_or_store_is_named(cli):
    assert cli("run", "other.toml").err == "error: cannot read other.toml: No such file or directory\n"
    assert "there is no store trimpot.db" in cli("status").err
    assert "Is a directory" in cli("check", ".").err


def test_verify_prints_monte_carlo_beside_the_estimate(served, edit):
    edit("seed = 1", "seed = 1\nmin_yield = 0.5")
    edit("max = 1.5", "max = 1.01")
    edit(
        "[simulator.measure]",
        '[simulator.variations]\ntop = { param = "rtop", sigma = "0.02 * rtop" }\n[simulator.measure]',
    )
    edit("budget = 12", "budget = 1")
    served("add", "study.toml", "-p", "rtop=10k", "-p", "rbottom=10k")
    assert "in 2 simulator runs" in served("work", "study.toml").err
    (corner,) = served("verify", "study.toml", "--runs", 250, "-j", 2, "--json").json["corners"]
    # vout = 2 / (2 + 0.02 z) passes 1.01 at z = -0.99.
    assert corner["interval"][0] < NormalDist().cdf(0.99) < corner["interval"][1]
    assert corner["estimate"] == pytest.approx(NormalDist().cdf(0.99), abs=0.01)
    assert corner["misses"] == {"vout": round(250 * (1 - corner["measured"]))}
    assert re.search(
        r"nominal +84\.\d\d % +[\d.]+ % +[\d.]+ % to", served("verify", "study.toml", "--runs", 10).out
    )
