"""The same program in each language: driver ADDRESS SESSION run|steps LEASE PATIENCE. See test_languages.py."""

import os
import sys

import trimpot36


def simulate(trial, corner):
    values, device = trial.corners[corner], trial.params["device"]
    if device == "no licence":
        raise RuntimeError("no licence")
    if device == values["diverges"]:
        raise trimpot36.Failure(values["why"] + os.environ["LOG_TAIL"])
    metrics = {name: value * values["scale"] for name, value in trial.params.items() if name != "device"}
    metrics.update({device: 1, trial.fidelity: trial.settings["tstop"], "literal": trial.params["µ😀"]})
    return {**metrics, "nan": float("nan"), "inf": float("-inf")}


def ask():
    trials, done = session.ask()
    print(len(trials), int(done))
    return trials[0] if trials else None


address, name, mode, lease, patience = sys.argv[1:]
session = trimpot36.Session(address, name, lease=float(lease), patience=float(patience))
if mode == "run":
    session.run(simulate)
    for best in session.best():
        print(best.id, best.metrics["literal"], best.params["n"])
else:
    session.release(ask())
    session.fail(ask(), "")
    last = ask()
    ask()
    session.tell(last, {corner: simulate(last, corner) for corner in last.corners})
    ask()
