"""A Trimpot client in one file, for Python 3.6 or newer with nothing but its standard library.

    session = trimpot36.Session("http://127.0.0.1:50052", "lna")
    session.run(lambda trial, corner: {"gain": ...})

It reads TRIMPOT_TOKEN, and for https:// also TRIMPOT_CA, TRIMPOT_CERT, TRIMPOT_KEY and HTTPS_PROXY.
"""

import contextlib
import http.client
import json
import logging
import math
import os
import random
import re
import socket
import ssl
import time
import urllib.error
import urllib.request
import uuid
from typing import Any, Callable, Dict, List, Mapping, NamedTuple, Optional, Tuple, Union

__all__ = ["Error", "Failure", "Session", "Trial"]

_CALL_SECONDS = 120
_POLL_SECONDS = 20
_BRIEF_SECONDS = 5  # for the first call, where silence most likely means a wrong address, and for the last
_LONGEST_PAUSE_SECONDS = 2
_PLAIN_LOOPBACK = re.compile(r"http://(localhost|127\.0\.0\.1|\[::1\]):")  # never meant to go through a proxy

_Values = Dict[str, Union[float, str]]
_Metrics = Mapping[str, Optional[float]]


class Error(Exception):
    """A refusal, or an outage that outlasted the patience. `code` is the protocol's, such as "not_found"."""

    def __init__(self, message: str, code: str = "invalid_argument") -> None:
        super().__init__(message)
        self.code = code


class Failure(Exception):
    """Raise it in `simulate` when the design gives no result."""


class Trial(NamedTuple):
    id: int
    params: _Values
    fidelity: str
    settings: _Values
    corners: Dict[str, _Values]
    metrics: _Metrics  # the worst case, in the trials of `best`
    attempt: int


class Session:
    """An existing session. A trial is ours for `lease` seconds, and an outage may last `patience` seconds."""

    def __init__(self, address: str, name: str, *, lease: float = 3600, patience: float = 3600) -> None:
        if not address.startswith(("http://", "https://")):
            raise Error(f"{address!r} is not the server's HTTP address; write http://HOST:PORT")
        self._address, self._name, self._lease, self._patience = address.rstrip("/"), name, lease, patience
        self._token = os.environ.get("TRIMPOT_TOKEN", "").strip()
        if not self._token.isprintable():
            raise Error("TRIMPOT_TOKEN: use printable ASCII characters")
        context = _tls_context() if address.startswith("https://") else None
        self._opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=context),
            urllib.request.ProxyHandler({} if _PLAIN_LOOPBACK.match(address) else None),
        )
        self._call("GetSession", {}, brief=True)

    def run(self, simulate: Callable[[Trial, str], _Metrics]) -> None:
        """Tells `simulate(trial, corner)` for each corner of each trial, until the session is done.

        Any exception but a `Failure` gives the trial back at no cost, and is passed on.
        """
        done = False
        while not done:
            trials, done = self.ask(wait=_POLL_SECONDS)
            for trial in trials:
                try:
                    self._finish(trial, simulate)
                except BaseException:
                    with contextlib.suppress(Error):  # the lease will run out instead
                        self._call("Release", {"trialId": trial.id, "attempt": trial.attempt}, brief=True)
                    raise

    def ask(self, count: int = 1, wait: float = 0) -> Tuple[List[Trial], bool]:
        """The trials, and whether the session is done. With neither, ask again."""
        request = {
            "count": count,
            "requestId": uuid.uuid4().hex,
            "waitSeconds": wait,
            "leaseSeconds": self._lease,
            "worker": f"{socket.gethostname()[:100]}:{os.getpid()}",
        }
        reply = self._call("Ask", request)
        return [_trial(each) for each in reply["trials"]], reply["done"]

    def tell(self, trial: Trial, corners: Mapping[str, _Metrics]) -> None:
        """Each corner's metrics. None, NaN or an infinity is one that could not be measured."""
        self._tell(trial, corners, "")

    def fail(self, trial: Trial, why: str) -> None:
        """The design gave no result. This costs budget, and steers the search away."""
        self._tell(trial, {}, why or "failed")

    def release(self, trial: Trial) -> None:
        """The tool is broken, not the design: the trial goes back at no cost."""
        self._call("Release", {"trialId": trial.id, "attempt": trial.attempt})

    def best(self) -> List[Trial]:
        """The feasible trials that no other beats, best first."""
        return [_trial(each) for each in self._call("Best", {})["trials"]]

    def _finish(self, trial: Trial, simulate: Callable[[Trial, str], _Metrics]) -> None:
        corners, why = {}, ""
        try:
            for corner in trial.corners:
                corners[corner] = dict(simulate(trial, corner))
        except Failure as failure:
            why = str(failure) or "failed"
        try:
            self._tell(trial, corners, why)
        except Error as error:
            if error.code != "already_exists":  # our lease ran out, and another worker was quicker
                raise

    def _tell(self, trial: Trial, corners: Mapping[str, _Metrics], failure: str) -> None:
        results = {corner: _result(corner, metrics) for corner, metrics in corners.items()}
        self._call("Tell", {"trialId": trial.id, "corners": results, "failure": failure})

    def _call(self, method: str, request: Dict[str, Any], brief: bool = False) -> Any:
        """Every call is safe to repeat, so the same bytes are sent until the server answers."""
        text = json.dumps({"session": self._name, **request}, ensure_ascii=False)
        # Without a UTF-8 locale, Python 3.6 reads the bytes of non-ASCII arguments as surrogates.
        body = text.encode(errors="surrogateescape").decode(errors="replace").encode()
        seconds = _CALL_SECONDS + request.get("waitSeconds", 0)
        give_up, pause = None, 0.1
        while True:
            try:
                return self._post(method, body, seconds)
            except Error as error:
                if error.code != "unavailable":
                    raise
                if give_up is None:
                    give_up = time.monotonic() + (_BRIEF_SECONDS if brief else self._patience)
                    if not brief:
                        logging.getLogger("trimpot").warning("trimpot: %s; trying again", error)
                if time.monotonic() >= give_up:
                    mend = "check the HTTP port and, with TLS, https:// and TRIMPOT_CA"
                    raise Error(f"no service from {self._address} ({error}); {mend}", error.code) from None
            time.sleep(pause * random.SystemRandom().uniform(0.5, 1))  # jitter spreads out a farm's return
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _post(self, method: str, body: bytes, seconds: float) -> Any:
        url = f"{self._address}/trimpot.v1.OptimizerService/{method}"
        request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
        if self._token:  # a redirect must not carry it away
            request.add_unredirected_header("Authorization", f"Bearer {self._token}")
        try:
            with self._opener.open(request, timeout=seconds) as reply:
                return json.loads(reply.read(), parse_float=_number)
        except urllib.error.HTTPError as error:
            with error:
                raise _http_error(error) from None
        except OSError as error:
            raise Error(str(getattr(error, "reason", error)), "unavailable") from None
        except (http.client.HTTPException, ValueError):
            raise Error("the reply is cut short, or not Trimpot's", "unavailable") from None


def _tls_context() -> ssl.SSLContext:
    ca, cert, key = (os.environ.get(f"TRIMPOT_{name}") or None for name in ("CA", "CERT", "KEY"))
    try:
        context = ssl.create_default_context(cafile=ca)
        if cert:
            context.load_cert_chain(cert, key)
    except OSError as error:
        raise Error(f"TRIMPOT_CA, TRIMPOT_CERT and TRIMPOT_KEY must name PEM files: {error}") from None
    return context


def _http_error(reply: urllib.error.HTTPError) -> Error:
    try:
        body = json.loads(reply.read())
        message, code = body["message"], body["code"]
    except (OSError, ValueError, KeyError, TypeError, http.client.HTTPException):  # a proxy's own page
        message, code = f"HTTP {reply.code}", "unknown"
    may_pass = reply.code >= 500 or reply.code in (408, 429)
    return Error(message, "unavailable" if may_pass and code not in ("internal", "resource_exhausted") else code)


def _result(corner: str, metrics: _Metrics) -> Dict[str, _Metrics]:
    if not isinstance(metrics, Mapping):
        raise Error(f"corners.{corner}: must be the metrics of a corner, like {{'gain': 20.1}}")
    numbers = {}
    for name, value in metrics.items():
        try:
            number = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise Error(f"metrics.{name}: {value!r:.60} is not a number; give None if it failed") from None
        numbers[name] = number if math.isfinite(number) else None
    return {"metrics": numbers}


def _number(text: str) -> float:
    """The wire does not tell an integer from a whole float, and a netlist wants 4 fingers, not 4.0."""
    return int(text[:-2]) if text.endswith(".0") else float(text)


def _trial(wire: Dict[str, Any]) -> Trial:
    corners = {corner["name"]: corner["values"] for corner in wire["corners"]}
    metrics = wire.get("outcome", {}).get("metrics", {})
    return Trial(
        int(wire["id"]), wire["params"], wire["fidelity"], wire["settings"], corners, metrics, wire["attempt"]
    )
