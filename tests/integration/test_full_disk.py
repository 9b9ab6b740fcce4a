"""A full disk gives a clear error, and a store that still opens whole."""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests import servers
from tests.integration.postgres import Cluster, once_available
from tests.servers import GrpcApi, Refused, ServerProcess
from trimpot_server.server import Server

LARGE = {"power": 1, "gain": 5} | {f"extra{number}": number / 7 for number in range(900)}
_NAMESPACE = ["unshare", "--mount", *([] if os.geteuid() == 0 else ["--map-current-user", "--keep-caps"])]


class SmallDisk:
    """A tmpfs on `folder`, which only programs that run behind `prefix` see."""

    cause = "full|No space left"

    def __init__(self, holder, folder):
        user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
        self.prefix = ["nsenter", f"--target={holder.pid}", "--mount", *user]
        self.folder, self._root = folder, Path(f"/proc/{holder.pid}/root{folder}")

    def fill(self, process):
        free = os.statvfs(self._root)
        (self._root / "ballast").write_bytes(bytes(free.f_bavail * free.f_frsize - 300_000))

    def free(self):
        (self._root / "ballast").unlink()


class FileSizeLimit:
    """Where nothing may be mounted, the kernel refuses writes past a point in any file instead."""

    cause, prefix = "I/O error|too large", ()

    def __init__(self, folder):
        self.folder = folder

    def fill(self, process):
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        owner = Path(f"/proc/{process.pid}").stat()
        as_owner = {"user": owner.st_uid, "group": owner.st_gid}  # root in a container may not do it for others
        for pid in (process.pid, *children):
            subprocess.run(["prlimit", f"--pid={pid}", "--fsize=300000:"], cwd="/", **as_owner)

    def free(self):
        """The limit ends with the process."""


@pytest.fixture
def disk():
    with tempfile.TemporaryDirectory() as folder:  # PostgreSQL's user could not enter pytest's folders
        Path(folder).chmod(0o1777)
        command = [
            *_NAMESPACE,
            "sh",
            "-c",
            'mount -t tmpfs -o size=64m none "$0" && echo mounted && read _',
            folder,
        ]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            yield SmallDisk(holder, folder) if holder.stdout.readline() else FileSizeLimit(folder)


def work_until_refused(api):
    """Returns the acknowledged trials, and the refusal."""
    told = []
    for number in range(500):
        try:
            told.append(api.tell(*api.ask(requestId=str(number)), metrics=LARGE))
        except Refused as refusal:
            return told, str(refusal)
    pytest.fail("the disk never filled")


def check_is_whole(api, told):
    stored = [api.GetTrial(trialId=trial["id"])["trial"] for trial in told]
    assert stored == told
    (trial,) = api.ask(requestId=str(len(told)))
    assert api.tell(trial, metrics=LARGE)["id"] == str(len(told) + 1)
    assert (api.status()["spent"], api.status()["openTrials"]) == (len(told) + 1, "0")


def test_sqlite(disk, monkeypatch):
    monkeypatch.setattr(servers, "TRIMPOT", [*disk.prefix, *servers.TRIMPOT])
    db = f"{disk.folder}/store.db"
    with ServerProcess(db) as server:
        api = GrpcApi(server.grpc)
        api.create(budget=1000)
        disk.fill(server.process)
        told, refusal = work_until_refused(api)
        assert told
        assert re.fullmatch(f"unavailable: the store cannot be used: .*({disk.cause}).*", refusal)
    with ServerProcess(db) as server:  # killed, and started on a disk that is still full
        api = GrpcApi(server.grpc)
        assert api.status()["spent"] == len(told)
        disk.free()
        check_is_whole(api, told)
        check = "import sqlite3, sys; print(*sqlite3.connect(sys.argv[1]).execute('PRAGMA integrity_check'))"
        assert subprocess.check_output([*disk.prefix, sys.executable, "-c", check, db]) == b"('ok',)\n"


def test_postgres(disk):
    with Cluster(f"{disk.folder}/data", disk.prefix) as cluster, Server(cluster.url(), "127.0.0.1:0") as server:
        api = GrpcApi(server.grpc_address)
        api.create(budget=1000)
        disk.fill(cluster.process)
        told, refusal = work_until_refused(api)
        assert re.fullmatch(f"unavailable: the store cannot be used: .*({disk.cause}).*", refusal)
        cluster.crash()
        disk.free()
        cluster.start()
        once_available(api.status)
        check_is_whole(api, told)
