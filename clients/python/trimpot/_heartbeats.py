"""Keeps a client's leases alive from a background thread."""

import contextlib
import math
import threading
import time
from dataclasses import dataclass

from trimpot._connection import Connection
from trimpot._errors import Error
from trimpot_proto import optimizer_pb2 as pb

THREAD_NAME = "trimpot-heartbeats"
# Three beats can be lost before a lease runs out.
_BEATS_PER_LEASE = 4
_CALL_SECONDS = 10.0
_FAREWELL_SECONDS = 2.0


@dataclass
class Held:
    attempt: int
    lease_seconds: float
    loop_thread: int | None = None  # set if a `for` loop got it
    due: float = 0.0


class Heartbeats:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._held: dict[tuple[str, int], Held] = {}
        self._changed = threading.Condition()
        self._thread: threading.Thread | None = None
        self._wakes_at = math.inf
        self._closed = False

    def hold(self, session: str, trial_id: int, held: Held) -> None:
        with self._changed:
            held.due = time.monotonic() + held.lease_seconds / _BEATS_PER_LEASE
            self._held[session, trial_id] = held
            if self._thread is None:
                self._thread = threading.Thread(target=self._beat, name=THREAD_NAME, daemon=True)
                self._thread.start()
            if held.due < self._wakes_at:  # not for every ask, which would slow quick loops
                self._wakes_at = held.due
                self._changed.notify()

    def drop(self, session: str, trial_id: int) -> int:
        """The attempt that was held, or 0."""
        with self._changed:
            held = self._held.pop((session, trial_id), None)
        return held.attempt if held else 0

    def of_loop(self, session: str, thread: int) -> list[int]:
        """The ids of the untold trials that this thread's loops got."""
        with self._changed:
            return [key[1] for key, held in self._held.items() if key[0] == session and held.loop_thread == thread]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            leftovers, self._held = self._held, {}
            self._changed.notify()
        with contextlib.suppress(Error):  # the leases will run out instead
            for (session, trial_id), held in leftovers.items():
                if held.loop_thread is not None:
                    request = pb.ReleaseRequest(session=session, trial_id=trial_id, attempt=held.attempt)
                    self._connection.call("Release", request, brief=_FAREWELL_SECONDS)

    def _beat(self) -> None:
        while due := self._next_due():
            for session, leases in due.items():
                with contextlib.suppress(Error):  # the next beat tries again
                    request = pb.HeartbeatRequest(session=session, leases=leases)
                    lost = self._connection.call("Heartbeat", request, brief=_CALL_SECONDS).lost_trial_ids
                    self._forget(session, [lease for lease in leases if lease.trial_id in lost])

    def _next_due(self) -> dict[str, list[pb.Lease]]:
        """Waits until a lease is due, and gives all of them by session; nothing once closed."""
        with self._changed:
            while not self._closed:
                now = time.monotonic()
                soonest = min((held.due for held in self._held.values()), default=now + 3600)
                if soonest > now:
                    self._wakes_at = min(soonest, self._wakes_at) if self._wakes_at > now else soonest
                    self._changed.wait(self._wakes_at - now)
                    continue
                due: dict[str, list[pb.Lease]] = {}
                for (session, trial_id), held in self._held.items():
                    held.due = now + held.lease_seconds / _BEATS_PER_LEASE
                    due.setdefault(session, []).append(pb.Lease(trial_id=trial_id, attempt=held.attempt))
                return due
        return {}

    def _forget(self, session: str, leases: list[pb.Lease]) -> None:
        with self._changed:
            for lease in leases:
                held = self._held.get((session, lease.trial_id))
                if held and held.attempt == lease.attempt:
                    del self._held[session, lease.trial_id]
