"""Writes a release's sample store, and what the protocol said of it: python -m tests.server.stored.make NAME."""

import json
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import trimpot
from tests.servers import CORNERS, STUDY, GrpcApi, simulate
from trimpot_optimizers.registry import ALGORITHMS
from trimpot_server.server import Server

FOLDER = Path(__file__).parent
RICH = STUDY | {
    "name": "Verstärker",
    "algorithm": "auto",
    "budget": 40,
    "min_yield": 0.9,
    "variables": STUDY["variables"]
    | {"c": {"min": "1 fF", "max": "1p", "log": True, "start": "10f"}, "device": {"choices": ["lvt", "své"]}},
    "objectives": {"power": "minimize", "gain": "maximize"},
    "corners": CORNERS,
}
FIDELITIES = {"quick": {"cost": 0.25, "settings": {"tstop": "1n"}}, "full": {"cost": 1}}


def result(params):
    return trimpot.Result(metrics=simulate(params) | {"extra": None}, sensitivities={"gain": {"m1": 0.1}}, runs=2)


def tell(session, trial):
    session.tell(trial, corners=dict.fromkeys(trial.corners, result(trial.params)))


def contents(api):
    """All that a client can read, by session."""
    names = [session["study"]["name"] for session in api.call("ListSessions", {})["sessions"]]
    methods = ("GetSession", "ListTrials", "ListRevisions", "Best")
    return {name: {method: api.call(method, {"session": name}) for method in methods} for name in names}


def fill(client, api):
    for algorithm in ALGORITHMS:
        fidelities = {"fidelities": FIDELITIES} if algorithm == "mfbo" else {}
        session = client.create_session(STUDY | {"name": algorithm, "algorithm": algorithm} | fidelities)
        for _ in range(12):
            tell(session, session.ask(worker="node 1")[0])
    session = client.create_session(RICH)
    for _ in range(8):
        tell(session, session.ask(worker="node 1")[0])
    session.fail(session.ask(worker="node 1")[0], "no convergence")
    session.update(constraints={"gain": {"min": 2}})
    outside = {"a": 0.3, "n": 4, "c": 2e-15, "device": "své"}
    session.refine(session.add(outside, corners=dict.fromkeys(CORNERS, result(outside))), "power", budget=9)
    api.Ask(session=session.name, requestId="before the upgrade")
    session.add(outside | {"n": 5})


def main(name):
    db = FOLDER / f"{name}.db"
    if db.exists():
        sys.exit(f"{db} exists, and a release's store is never written again")
    with Server(str(db), "127.0.0.1:0") as server, trimpot.connect(str(server.grpc_address)) as client:
        api = GrpcApi(server.grpc_address)
        fill(client, api)
        db.with_suffix(".json").write_text(json.dumps(contents(api), sort_keys=True, separators=(",", ":")) + "\n")
    with closing(sqlite3.connect(db)) as connection:
        connection.execute("VACUUM")


if __name__ == "__main__":
    main(*sys.argv[1:])
