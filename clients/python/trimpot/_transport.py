"""One call over gRPC or HTTP, and the retries around it."""

import http.client
import json
import logging
import random
import re
import ssl
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

import grpc
from google.protobuf import json_format
from google.protobuf.message import Message

from trimpot._errors import Error
from trimpot_proto.wire import MAX_REQUEST_BYTES, METHODS, SERVICE_NAME

_CALL_SECONDS = 120.0
_FIRST_CONTACT_SECONDS = 5.0  # a server that has never answered is most likely at another address
_OUTAGE_SECONDS = 3600.0
_LONGEST_PAUSE_SECONDS = 2.0
# Our server never answers "unknown" or "canceled"; gRPC does, when a connection breaks in mid-call.
_PASSING = {"unavailable", "deadline_exceeded", "unknown", "canceled"}
_GRPC_PREAMBLE = re.compile(r"^failed to connect to all addresses; last error: \w+: \S+: ")
_WRONG_PORT = "write the HTTP port as http://HOST:PORT, and the gRPC port as HOST:PORT"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")

_log = logging.getLogger("trimpot")


class _Transport(Protocol):
    def call(self, method: str, request: Message, seconds: float) -> Message: ...

    def close(self) -> None: ...


class Connection:
    """Every call of the protocol is safe to repeat, so all are retried through an outage."""

    def __init__(self, address: str, token: str | None, ca: str | None, patience: float | None) -> None:
        if token and not (token.isascii() and token.isprintable()):
            raise Error("token: use printable ASCII characters")
        headers = {"authorization": f"Bearer {token}"} if token else {}
        self.address = address
        self._transport: _Transport
        try:
            if address.startswith(("http://", "https://")):
                self._transport = _Http(address, headers, ca)
            else:
                self._transport = _Grpc(address, headers, ca)
        except OSError as error:
            raise Error(f"ca: cannot read {ca}: {error.strerror}") from None
        except ValueError:
            raise Error(f"{address!r} is not an address; write HOST:PORT or http://HOST:PORT") from None
        self._patience = patience
        self._has_answered = False
        self.closed = threading.Event()

    def call(self, method: str, request: Message, wait: float = 0.0, brief: float | None = None) -> Any:
        """`wait` is how long the server may rightly hold the call. `brief` limits all tries together."""
        if request.ByteSize() > MAX_REQUEST_BYTES:
            raise Error(f"the request is larger than {MAX_REQUEST_BYTES // 2**20} MiB", "resource_exhausted")
        failing_since, pause = None, 0.05
        while not self.closed.is_set():
            try:
                response = self._transport.call(method, request, brief or _CALL_SECONDS + wait)
            except Error as error:
                if error.code not in _PASSING:
                    raise
                if failing_since is None and self._has_answered and not (brief or self.closed.is_set()):
                    _log.warning("trimpot: %s: %s; trying again", self.address, error)
                failing_since = failing_since or time.monotonic()
                if time.monotonic() - failing_since >= (brief or self._patience_now()):
                    is_wrong_port = "parsing HTTP/2" in str(error) or "BadStatusLine" in str(error)
                    mend = _WRONG_PORT if is_wrong_port else "is `trimpot serve` running there?"
                    raise Error(f"no service from {self.address} ({error}); {mend}", "unavailable") from None
                self.closed.wait(pause * random.uniform(0.5, 1))  # jitter spreads out a farm's return
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            else:
                self._has_answered = True
                return response
        raise Error("the client is closed", "canceled")

    def pages(self, method: str, request: Any) -> Iterator[Any]:
        while True:
            yield (page := self.call(method, request))
            request.page_token = page.next_page_token
            if not request.page_token:
                return

    def close(self) -> None:
        self.closed.set()
        self._transport.close()

    def _patience_now(self) -> float:
        if self._patience is not None:
            return self._patience
        return _OUTAGE_SECONDS if self._has_answered else _FIRST_CONTACT_SECONDS


class _Grpc:
    def __init__(self, address: str, headers: dict[str, str], ca: str | None) -> None:
        parts = urlsplit(f"//{address}")
        if not (parts.hostname and parts.port) or parts.path:
            raise ValueError(address)
        options = [
            ("grpc.max_receive_message_length", -1),
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 2000),  # the default grows to two minutes
            ("grpc.keepalive_time_ms", 30_000),
            ("grpc.use_local_subchannel_pool", 1),
            ("grpc.enable_http_proxy", int(parts.hostname not in _LOOPBACK)),
        ]
        if ca:
            credentials = grpc.ssl_channel_credentials(Path(ca).read_bytes())
            self._channel = grpc.secure_channel(address, credentials, options)
        else:
            self._channel = grpc.insecure_channel(address, options)
        self._metadata = tuple(headers.items())
        self._methods = {
            method: self._channel.unary_unary(
                f"/{SERVICE_NAME}/{method}", request.SerializeToString, response.FromString
            )
            for method, (request, response) in METHODS.items()
        }

    def call(self, method: str, request: Message, seconds: float) -> Message:
        try:
            response: Message = self._methods[method](request, timeout=seconds, metadata=self._metadata)
        except grpc.RpcError as error:
            details = _GRPC_PREAMBLE.sub("", error.details() or "")
            raise Error(details, error.code().name.lower().replace("cancelled", "canceled")) from None
        except ValueError:  # another thread closed the channel
            raise Error("the client is closed", "canceled") from None
        return response

    def close(self) -> None:
        self._channel.close()


class _Http:
    def __init__(self, address: str, headers: dict[str, str], ca: str | None) -> None:
        parts = urlsplit(address)
        if not parts.hostname or parts.port == 0:
            raise ValueError(address)
        self._url = f"{address.rstrip('/')}/{SERVICE_NAME}"
        self._headers = {**headers, "content-type": "application/json"}
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({} if parts.hostname in _LOOPBACK else None),
            urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=ca) if ca else None),
        )

    def call(self, method: str, request: Message, seconds: float) -> Message:
        post = urllib.request.Request(
            f"{self._url}/{method}", json_format.MessageToJson(request, indent=None).encode()
        )
        for name, value in self._headers.items():
            post.add_unredirected_header(name, value)  # a redirect must not carry the token away
        try:
            with self._opener.open(post, timeout=seconds) as reply:
                return json_format.Parse(reply.read(), METHODS[method][1](), ignore_unknown_fields=True)
        except urllib.error.HTTPError as error:
            with error:
                raise _refusal(error) from None
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise Error(getattr(cause, "strerror", None) or f"{cause!r:.80}", "unavailable") from None
        except (json_format.Error, ValueError):
            raise Error(f"{self._url} did not answer as Trimpot does; check the address", "internal") from None

    def close(self) -> None:
        pass


def _refusal(reply: urllib.error.HTTPError) -> Error:
    try:
        body = json.loads(reply.read())
        return Error(body["message"], body["code"])
    except (OSError, ValueError, KeyError, TypeError, http.client.HTTPException):  # a proxy's own page
        code = "unavailable" if reply.code in (408, 429, 502, 503, 504) else "internal"
        return Error(f"HTTP {reply.code} {reply.reason}", code)
