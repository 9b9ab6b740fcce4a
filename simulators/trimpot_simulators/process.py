"""Runs a tool as a process tree of its own, and ends that tree and no other."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from trimpot_simulators.adapter import ToolFaultError

OUTPUT = "output.log"
ERRORS = "errors.log"
MAX_LOG_BYTES = 256_000_000
_WATCH_SECONDS = 0.25
_OUTSIDE_SIGNALS = {signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)}


@dataclass(frozen=True)
class Finished:
    """The two streams are kept apart: buffering would splice an error into the middle of a result."""

    status: int
    output: str
    errors: str
    stopped: str  # why it did not end by itself: a timeout, a crash


class ProcessRunner:
    """Several threads may run at once."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = {**os.environ, **environment}
        self._lock = threading.Lock()
        self._running: set[subprocess.Popen[bytes]] = set()
        self._closed = False

    def run(
        self,
        command: Sequence[str],
        folder: Path,
        timeout: float,
        progress: Callable[[], object] = lambda: None,
    ) -> Finished:
        """Runs in `folder` and logs there. The timeout starts again whenever `progress()` changes."""
        process = self._start(command, folder)
        watch = _Watch(process, folder, timeout, progress)
        try:
            # A wait with a timeout polls, which would add milliseconds to every run.
            watch.start()
            status = process.wait()
        except BaseException:
            _end_tree(process)
            process.wait()
            raise
        finally:
            watch.done.set()
            with self._lock:
                self._running.discard(process)
        self._refuse_if_closed()
        if not watch.verdict and -status in _OUTSIDE_SIGNALS:
            raise ToolFaultError(f"{command[0]} was ended from outside, by {signal.Signals(-status).name}")
        crash = f"crashed ({signal.strsignal(-status)})" if status < 0 else ""
        return Finished(status, _read_log(folder / OUTPUT), _read_log(folder / ERRORS), watch.verdict or crash)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            running = list(self._running)
        for process in running:
            _end_tree(process)

    def _refuse_if_closed(self) -> None:
        if self._closed:
            raise ToolFaultError("the simulator was closed")

    def _start(self, command: Sequence[str], folder: Path) -> subprocess.Popen[bytes]:
        self._refuse_if_closed()
        try:
            with (folder / OUTPUT).open("wb", 0) as output, (folder / ERRORS).open("wb", 0) as errors:
                # In a group of its own, the tool does not hear the terminal's Ctrl-C.
                process = subprocess.Popen(
                    command,
                    cwd=folder,
                    env=self._environment,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    start_new_session=True,
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
        except OSError as error:
            raise ToolFaultError(f"cannot start {command[0]}: {error.strerror}") from None
        with self._lock:
            self._running.add(process)
            if self._closed:
                _end_tree(process)
        return process


class _Watch(threading.Thread):
    """Ends a process that overruns its time or floods its logs."""

    def __init__(
        self, process: subprocess.Popen[bytes], folder: Path, timeout: float, progress: Callable[[], object]
    ) -> None:
        super().__init__(daemon=True)
        self.done = threading.Event()
        self.verdict = ""
        self._process, self._folder, self._timeout, self._progress = process, folder, timeout, progress

    def run(self) -> None:
        since, seen = time.monotonic(), None
        while not self.done.wait(min(_WATCH_SECONDS, self._timeout)):
            with contextlib.suppress(OSError):  # the folder goes as soon as the run ends
                if max((self._folder / log).stat().st_size for log in (OUTPUT, ERRORS)) > MAX_LOG_BYTES:
                    self.verdict = f"printed more than {MAX_LOG_BYTES:,} bytes"
                elif (now := self._progress()) != seen:
                    since, seen = time.monotonic(), now
            if time.monotonic() - since >= self._timeout:
                self.verdict = f"timed out after {self._timeout:g} s"
            if self.verdict:
                _end_tree(self._process)
                return


def _end_tree(process: subprocess.Popen[bytes]) -> None:
    if process.returncode is not None:
        return
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, check=False)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def _read_log(path: Path) -> str:
    try:
        with path.open("rb") as file:
            size = min(os.fstat(file.fileno()).st_size, MAX_LOG_BYTES)
            return file.read(size).decode(errors="replace").replace("\r", "\n")
    except OSError as error:
        raise ToolFaultError(f"cannot read {path}: {error.strerror}") from None
