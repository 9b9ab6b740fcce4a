"""Who may call: the bearer token, and without one, anything but a web page."""

import hmac
import ipaddress
import socket
from collections.abc import Mapping
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from trimpot_server.errors import Code, Refusal


@dataclass(frozen=True)
class Guard:
    token: str | None = field(default=None, repr=False)

    def check_token(self, authorization: str) -> None:
        if self.token is None:
            return
        scheme, _, given = authorization.partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal(
                Code.UNAUTHENTICATED,
                "this server needs its token; set TRIMPOT_TOKEN, or send it as 'Authorization: Bearer TOKEN'",
            )
        if not hmac.compare_digest(given.strip().encode(), self.token.encode()):
            raise Refusal(Code.UNAUTHENTICATED, "the token is wrong; use the one that the server was started with")

    def check_http(self, headers: Mapping[str, str]) -> None:
        """A page cannot know the token. Without one, it gives itself away by its Origin, or by the Host."""
        if self.token is not None:
            self.check_token(headers.get("authorization", ""))
            return
        host, origin = headers.get("host", ""), headers.get("origin")
        if host and not _is_own_name(host):  # an old script may send none, but a browser always does
            raise Refusal(
                Code.PERMISSION_DENIED,
                f"Host {host!r:.100} is not this machine; use its address, or give the server a token",
            )
        if origin is not None and origin.lower() != f"http://{host.lower()}":
            raise Refusal(Code.PERMISSION_DENIED, f"a page from {origin!r:.100} may not call this server")


def _is_own_name(host: str) -> bool:
    """A page can point its own DNS name at this machine to pass as same-origin; it cannot with an address."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name in ("localhost", socket.gethostname().lower()) or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
