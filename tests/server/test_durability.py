"""What survives a killed server, a second process and a broken store."""

import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from tests.servers import GrpcApi, HttpApi, Refused, ServerProcess
from trimpot_server.errors import StartupError
from trimpot_server.server import Server
from trimpot_server.store import schema
from trimpot_server.store.database import Store


def step(api, session):
    """Asks for two and tells the newest open one, so that results arrive out of order and some stay open."""
    api.ask(session=session, count=2)
    still_open = api.ListTrials(session=session, states=["TRIAL_STATE_RUNNING"])["trials"]
    for trial in reversed(still_open[len(still_open) > 2 :]):
        api.tell(trial, session=session, metrics={"power": trial["params"]["a"], "gain": trial["params"]["n"]})


def test_a_killed_server_loses_nothing_and_resumes_exactly(tmp_path, grpc_server):
    algorithms = ("random", "zoaf", "gaspad", "auto")
    steady = GrpcApi(grpc_server.grpc_address)
    with ServerProcess(tmp_path / "killed.db") as process:
        killed = HttpApi(process.http)
        for api in (steady, killed):
            for algorithm in algorithms:
                api.create(name=algorithm, algorithm=algorithm, budget=40)
        for round_ in range(16):
            if round_ in (5, 11):
                before = [killed.ListTrials(session=algorithm) for algorithm in algorithms]
                process.kill()
                process.start()
                assert [killed.ListTrials(session=algorithm) for algorithm in algorithms] == before
            for algorithm in algorithms:
                step(steady, algorithm)
                step(killed, algorithm)
        for algorithm in algorithms:
            designs = [
                [each["params"] for each in api.ListTrials(session=algorithm)["trials"]] for api in (steady, killed)
            ]
            assert len(designs[0]) > 16
            assert designs[0] == designs[1]


def test_a_signal_ends_long_polls_and_stops_the_server_cleanly(tmp_path):
    with ServerProcess(tmp_path / "store.db") as process, ThreadPoolExecutor() as pool:
        apis = GrpcApi(process.grpc), HttpApi(process.http)
        apis[0].create(budget=1)
        apis[0].ask()
        polls = [pool.submit(api.Ask, waitSeconds=300) for api in apis]
        time.sleep(1)
        process.process.send_signal(signal.SIGTERM)
        process.process.communicate(timeout=100)
        assert process.process.returncode == 0
        assert all(isinstance(poll.exception(), Refused | OSError) for poll in polls)
    assert [path.name for path in tmp_path.iterdir()] == ["store.db"]


def test_a_request_id_and_a_lease_outlive_the_server(tmp_path, skip_ahead):
    with Server(str(tmp_path / "store.db"), "127.0.0.1:0") as server:
        api = GrpcApi(server.grpc_address)
        api.create()
        first = api.ask(requestId="r", leaseSeconds=100)
    skip_ahead(1000)
    with Server(str(tmp_path / "store.db"), "127.0.0.1:0") as server:
        api = GrpcApi(server.grpc_address)
        assert api.ask()[0]["id"] == "2", "its worker had no server to send heartbeats to"
        assert api.ask(requestId="r") == first


def test_two_servers_on_one_store_never_hand_out_a_trial_twice(tmp_path, grpc_server):
    def work(api):
        ids = []
        while not (reply := api.Ask(waitSeconds=100))["done"]:
            ids += [api.tell(trial)["id"] for trial in reply["trials"]]
        return ids

    with Server(str(tmp_path / "store.db"), "127.0.0.1:0") as second, ThreadPoolExecutor() as pool:
        apis = [GrpcApi(each.grpc_address) for each in (grpc_server, second)]
        apis[0].create(budget=40)
        told = sorted(int(each) for ids in pool.map(work, apis * 2) for each in ids)
        assert told == list(range(1, 41))
        assert apis[0].trials() == apis[1].trials()
        apis[0].DeleteSession()
        apis[0].create()
        assert apis[1].ask()[0]["id"] == "1"


def test_every_commit_is_synced(grpc_server):
    with grpc_server.store._engine.connect() as connection:
        pragmas = [
            connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")
        ]
    assert pragmas == ["wal", 2]


def test_a_full_disk_refuses_the_tell_and_loses_nothing(grpc_server):
    api = GrpcApi(grpc_server.grpc_address)
    api.create()
    (trial,) = api.ask()
    large = {"power": 1, "gain": 5} | {f"extra{number}": number for number in range(900)}

    def cap_pages(connection, *_):
        connection.execute("PRAGMA max_page_count = 1")  # SQLite raises it to the present size

    engine = grpc_server.store._engine
    sa.event.listen(engine, "checkout", cap_pages)
    with pytest.raises(Refused, match="unavailable: the store cannot be used: database or disk is full"):
        api.tell(trial, metrics=large)
    assert api.trials() == [trial]
    sa.event.remove(engine, "checkout", cap_pages)
    engine.dispose()
    assert api.tell(trial, metrics=large)["outcome"]["metrics"] == large


def test_the_migrations_build_the_schema(tmp_path):
    with (
        closing(Store(f"sqlite:///{tmp_path}/a folder é/100% new?.db")) as store,
        store._engine.connect() as connection,
    ):
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
    assert (tmp_path / "a folder é" / "100% new?.db").exists()


@pytest.mark.parametrize(
    ("statements", "message"),
    [
        (None, "cannot open the store .* not a database"),
        ("CREATE TABLE parts (name)", "another program's database"),
        (
            "CREATE TABLE alembic_version (version_num); INSERT INTO alembic_version VALUES ('9999')",
            "newer Trimpot",
        ),
    ],
)
def test_a_file_that_is_not_our_store_is_left_alone(tmp_path, statements, message):
    path = tmp_path / "other.db"
    if statements:
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(statements)
    else:
        path.write_text("* a netlist\n" * 100)
    before = path.read_bytes()
    with pytest.raises(StartupError, match=message):
        Store(str(path))
    assert path.read_bytes() == before
