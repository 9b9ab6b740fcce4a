"""One side's PEM files, loaded so that a fault names its file. gRPC itself would only fail to connect."""

import ssl
from pathlib import Path


def trust(context: ssl.SSLContext, authorities: Path) -> None:
    """Raises ValueError."""
    _check_readable(authorities)
    try:
        context.load_verify_locations(authorities)
    except ssl.SSLError:
        raise ValueError(f"{authorities} holds no certificate in PEM form") from None


def identify(context: ssl.SSLContext, cert: Path, key: Path) -> None:
    """Raises ValueError."""

    def refuse_passphrase() -> str:
        raise ValueError(f"{key} has a passphrase; remove it with `openssl pkey`")

    _check_readable(cert)
    _check_readable(key)
    try:
        context.load_cert_chain(cert, key, refuse_passphrase)
    except ssl.SSLError as error:
        if "MISMATCH" in str(error.reason):
            raise ValueError(f"{key} is not the key of {cert}") from None
        where = "also its key, unless you name a file for that" if key == cert else f"{key} its key"
        raise ValueError(f"{cert} must hold a certificate in PEM form, and {where}") from None


def _check_readable(path: Path) -> None:
    try:
        path.open("rb").close()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
