"""A throwaway PostgreSQL cluster on a private socket. It ends with the process that started it."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote

import psycopg

from tests.servers import Refused, wait_until

PASSWORD = "hunter2-s3cret"
_IS_ROOT = os.geteuid() == 0
_AS_NOBODY = ["--reuid=65534", "--regid=65534", "--clear-groups"] if _IS_ROOT else []  # it refuses to run as root


def tool(name):
    """Debian keeps the server's programs off the PATH."""
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    found = installed[-1] if installed else shutil.which(name)
    assert found, f"{name} is missing; install PostgreSQL"
    return str(found)


class Cluster:
    def __init__(self, data=None, prefix=()):
        """Its programs run behind the command `prefix`, and may so have `data` on a disk of their own."""
        self._folder = Path(tempfile.mkdtemp(prefix="trimpot-postgres-"))
        self._data = str(data or self._folder / "data")
        self._prefix = [*prefix, "setpriv", *_AS_NOBODY, "--pdeathsig=QUIT"]
        self._numbers = itertools.count()
        self.socket = self._folder / ".s.PGSQL.5432"
        self.process = None

    def __enter__(self):
        (self._folder / "password").write_text(PASSWORD)
        for path in (self._folder, self._folder / "password") if _IS_ROOT else ():
            os.chown(path, 65534, 65534)
        options = (
            "--username=trimpot --pwfile=password --auth=password -E UTF8 --no-locale --no-sync --wal-segsize=1"
        )
        command = [*self._prefix, "env", "-C", self._folder, tool("initdb"), *options.split(), self._data]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, cwd="/")
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        options = ["-D", self._data, "-k", self._folder, "-p", "5432", "-h", "", "-c", "shared_buffers=16MB"]
        self.process = subprocess.Popen([*self._prefix, tool("postgres"), *options], cwd="/")
        wait_until(self._answers)

    def crash(self):
        """It stops with no checkpoint, so the next start recovers from the log."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def url(self, database="postgres"):
        return f"postgresql://trimpot:{PASSWORD}@{quote(str(self._folder), safe='')}:5432/{database}"

    def new_database(self, options=""):
        name = f"store{next(self._numbers)}"
        execute(self.url(), f"CREATE DATABASE {name} {options}")
        return self.url(name)

    def _answers(self):
        assert self.process.poll() is None, "PostgreSQL did not start"
        try:
            return execute(self.url(), "SELECT 1")
        except psycopg.OperationalError:
            return False


def execute(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def once_available(call):
    def attempt():
        try:
            return call()
        except Refused as refusal:
            if not str(refusal).startswith("unavailable"):
                raise

    return wait_until(attempt)
