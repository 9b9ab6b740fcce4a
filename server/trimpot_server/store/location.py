"""Where a store is. A URL may hold a password, so people are shown `shown(location)` and never the URL."""

import re

# It admits only URLs in which there is no doubt about where the password ends.
_POSTGRES_URL = re.compile(
    r"(?P<scheme>postgres(?:ql)?://)"
    r"(?:(?P<user>[^:@/?]*)(?::[^@/?]*)?@)?"
    r"(?P<place>[^@/?]*(?:/[^@?]*)?)"
    r"(?:\?[^@]*)?"
)


def is_postgres(location: str) -> bool:
    return location.startswith(("postgres:", "postgresql:"))


def is_sound_url(location: str) -> bool:
    return _POSTGRES_URL.fullmatch(location) is not None


def shown(location: str) -> str:
    if url := _POSTGRES_URL.fullmatch(location):
        return url["scheme"] + (f"{url['user']}@" if url["user"] else "") + url["place"]
    return "postgresql://…" if is_postgres(location) else location
