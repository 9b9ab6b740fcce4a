"""ask, tell and simulate."""

import csv
import io
import json
import math
import subprocess

import pytest

from tests.servers import CORNERS, STUDY, simulate

NASTY = "$(touch pwned); 'é' \"x\" `y`"


@pytest.fixture
def session(client):
    return client.create_session(STUDY)


@pytest.fixture
def cornered(client):
    fidelities = {"full": {"cost": 3, "settings": {"tstop": "10n"}}}
    return client.create_session(STUDY | {"corners": CORNERS, "fidelities": fidelities})


def rows_of(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


def save(path, rows, **dialect):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), **dialect)
        writer.writeheader()
        writer.writerows(rows)


def filled(row):
    return row | simulate({"a": float(row["a"]), "n": int(row["n"])})


def test_exit_codes_say_trial_wait_and_done(served, client):
    session = client.create_session(STUDY | {"budget": 1})
    (trial,) = served("ask", "amp").json["trials"]
    assert (trial["params"], trial["corners"]) == (session.trial(1).params, {"nominal": {"values": {}}})
    waiting = served("ask", "amp")
    assert (waiting.code, json.loads(waiting.out)) == (3, {"session": "amp", "trials": [], "done": False})
    for _ in range(2):
        assert served("tell", "amp", trial["id"], "-m", "power=1.5m", "-m", "gain=nan").code == 0
    assert session.trial(1).metrics == {"power": 0.0015, "gain": pytest.approx(math.nan, nan_ok=True)}
    done = served("ask", "amp", "--format", "shell")
    assert (done.code, done.out, "budget" in done.err) == (4, "", True)


def test_shell_variables_are_text_to_eval(served, client, folder):
    variables = {"PATH": {"choices": [NASTY, NASTY + "!"], "start": NASTY}, "x1.w": {"min": 0, "max": 1e-15}}
    session = client.create_session(STUDY | {"variables": variables, "corners": {NASTY: {"v dd": 1.8}}})
    script = 'eval "$1"; printf "%s\\n" "$TRIAL_ID" "$PARAM_PATH" "$PARAM_x1_w" "$CORNER_1" "$CORNER_1_v_dd"'
    assignments = served("ask", "amp", "--format", "shell").out
    shown = subprocess.check_output(["sh", "-c", script, "sh", assignments], text=True).splitlines()
    assert shown == ["1", NASTY, repr(session.trial(1).params["x1.w"]), NASTY, "1.8"]
    assert not (folder / "pwned").exists()


def test_a_trial_that_cannot_be_handed_over_goes_back(served, client):
    session = client.create_session(STUDY | {"variables": {name: {"min": 0, "max": 1} for name in ("a.b", "a_b")}})
    assert "would be one shell variable" in served("ask", "amp", "--format", "shell").err
    assert "error: absent/b.json: No such file" in served("ask", "amp", "-o", "absent/b.json").err
    assert [each.state for each in session.trials()] == ["waiting"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["1", "-m", "power=1", "-m", "gian=4"], "no 'gain'"),
        (["1", "-m", "power=1", "-m", "gain="], "--metric gain"),
        (["1", "-m", "power=1", "-m", "gain=4M"], "--metric gain"),
        (["1", "-m", "power=1", "--release"], "either a result"),
        (["1"], "either a result"),
        (["-m", "power=1"], "give a trial's ID"),
        (["1", "-f", "absent.mt0"], "absent.mt0: No such file"),
        (["1", "-f", "study.toml"], "error: "),
        (["-f", "study.toml"], "no column for trial"),
        (["7", "--failure", "x"], "has no trial 7"),
    ],
)
def test_a_slip_leaves_the_trial_open(served, session, arguments, message):
    session.ask()
    ended = served("tell", "amp", *arguments)
    assert (ended.code, message in ended.err) == (1, True)
    assert session.trial(1).state == "running"


def test_corners_from_options_files_and_a_failure(served, cornered, folder):
    cornered.ask(2)
    (folder / "run.log").write_text("POWER = 2e-3\nGain = 5 at= 1e3\n")
    (folder / "run.json").write_text('{"power": "3m", "gain": null}')
    assert "start it with a corner" in served("tell", "amp", 1, "-m", "gain=1").err
    served("tell", "amp", 1, "-f", "slow:run.log", "-f", "fast:run.json", "-m", "fast:gain=4", "--failure", "hung")
    results = cornered.trial(1).results
    assert (results["slow"].metrics, results["fast"].metrics) == (
        {"power": 2e-3, "gain": 5},
        {"power": 3e-3, "gain": 4},
    )
    assert [result.failure for result in results.values()] == ["hung", "", ""]
    served("tell", "amp", 2, "--release")
    assert (cornered.trial(2).state, cornered.status().spent) == ("waiting", 3)


def test_a_csv_batch_comes_back_in_parts(served, cornered, folder):
    served("ask", "amp", "-n", 3, "-o", "batch.csv")
    rows = rows_of(folder / "batch.csv")
    assert [(row["trial"], row["corner"], row["vdd"], row["tstop"]) for row in rows[2:4]] == [
        ("1", "fast", "1.98", "1e-08"),
        ("2", "nominal", "1.8", "1e-08"),
    ]
    assert "holds no finished trial" in served("tell", "amp", "-f", "batch.csv").err
    rows[:5] = map(filled, rows[:5])
    save(folder / "batch.csv", rows[::-1], delimiter=";")
    assert served("tell", "amp", "-f", "batch.csv").err == "Told 1 trial. Still open, for want of results: 3, 2.\n"
    assert "holds trial 3, which is still open" in served("ask", "amp", "-o", "batch.csv").err
    save(folder / "batch.csv", [*map(filled, rows[:8]), rows[8] | {"failure": "=no convergence"}])
    assert served("tell", "amp", "-f", "batch.csv").err == "Told 2 trials; 1 had been told before.\n"
    for trial in cornered.trials():
        assert trial.results["slow"].metrics == simulate(trial.params)
    assert cornered.trial(3).failure == "=no convergence"
    assert served("ask", "amp", "-o", "batch.csv").code == 0
    assert "is no batch" in served("ask", "amp", "-o", "study.toml").err


def test_rounded_values_are_recorded_and_another_sessions_refused(served, session, folder):
    served("ask", "amp", "-n", 2, "-o", "batch.csv")
    first, second = map(filled, rows_of(folder / "batch.csv"))
    save(folder / "batch.csv", [first, second | {"a": (float(second["a"]) + 0.5) % 1}])
    assert "nothing was told" in served("tell", "amp", "-f", "batch.csv").err
    assert session.status().spent == 0
    save(
        folder / "batch.csv",
        [first | {"a": f"{float(first['a']):.6g}"}, second | {"a": f"{float(second['a']):.2g}"}],
    )
    assert "rounds the values of trial 2;" in served("tell", "amp", "-f", "batch.csv").err
    assert served("tell", "amp", "-f", "batch.csv").code == 0
    assert [each.params["a"] for each in session.trials()] == [
        float(first["a"]),
        float(f"{float(second['a']):.2g}"),
    ]


def test_one_refused_trial_holds_up_no_other(served, session, monkeypatch):
    session.ask(3)
    told = [
        {"id": 1, "metrics": {"power": 1}},
        {"id": 2, "failure": "hung"},
        {"id": 3, "metrics": {"power": 1, "gain": math.nan}},
    ]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(json.dumps(told).encode("utf-16"))))
    ended = served("tell", "amp", "-f", "-")
    assert (ended.code, "Told 2 trials" in ended.err, "no 'gain'" in ended.err) == (1, True, True)
    assert [each.state for each in session.trials()] == ["running", "failed", "completed"]


def test_a_sheet_needs_only_the_trial_and_its_metrics(served, session, folder):
    session.ask()
    (folder / "results.csv").write_text("Results\nTrial;Power (mW);Gain\n1;1,5;4\n")
    served("tell", "amp", "-f", "results.csv")
    assert session.trial(1).metrics == {"power": 0.0015, "gain": 4}
    (folder / "results.csv").write_text("trial,power,gain\n1,1,4\n1,2,4\n")
    assert "row 3: an earlier row has another result" in served("tell", "amp", "-f", "results.csv").err


def test_an_empty_cell_is_not_taken_for_a_failed_measurement(served, session, folder):
    session.ask(2)
    (folder / "results.csv").write_text("trial,power,gain\n1,1,\n2,1,NaN\n")
    assert "no 'gain'" in served("tell", "amp", "-f", "results.csv").err
    assert [each.state for each in session.trials()] == ["running", "completed"]


def test_json_from_a_script_that_quotes_and_respells(served, session, folder):
    (trial,) = session.ask()
    params = {name: str(value) for name, value in trial.params.items()}
    told = {"id": "1", "params": params, "corners": {"NOMINAL ": {"metrics": {"power": "1m", "gain": "4"}}}}
    (folder / "results.json").write_text(json.dumps(told))
    served("tell", "amp", "-f", "results.json")
    assert (session.trial(1).params, session.trial(1).metrics) == (trial.params, {"power": 1e-3, "gain": 4})


def test_a_batch_is_simulated_without_a_server_and_resumes(served, folder, edit, wrap_ngspice, client):
    edit("[simulator]", "[corners]\nvdd = [1, 2]\n\n[simulator]")
    wrap_ngspice("[ $n = 5 ] && exit 127")
    served("ask", "study.toml", "-n", 6, "-o", "batch.json")
    assert "keeps failing" in served("simulate", "study.toml", "batch.json", "--patience", 0).err
    assert served("tell", "divider", "-f", "batch.json").err.startswith("Told 1 trial. Still open")
    edit("vdd=2", "vdd=3", "my divider.cir")
    assert "from another netlist" in served("simulate", "study.toml", "batch.json").err
    assert served("simulate", "study.toml", "batch.json", "-j", 2, "--keep-results").code == 0
    assert "from another netlist" in served("tell", "divider", "-f", "batch.json").err
    assert (folder / "calls").read_text().count("divider") == 12 + 1
    assert served("tell", "divider", "-f", "batch.json", "--keep-results").code == 0
    for trial in client.session("divider").trials():
        assert trial.results["vdd=2"].metrics["power"] == pytest.approx(4 / sum(trial.params.values()))
    assert served("ask", "divider").code == 4
    client.create_session(STUDY)
    assert "of session 'divider', not 'amp'" in served("tell", "amp", "-f", "batch.json").err
    edit("rtop =", "vdd2 =")
    assert "the variables of study.toml" in served("simulate", "study.toml", "batch.json").err
