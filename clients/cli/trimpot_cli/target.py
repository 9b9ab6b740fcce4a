"""Which session a command means, and on which server or store."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import trimpot
from trimpot.study_file import read_study
from trimpot_notation.text import read_text

DEFAULT_DB = "trimpot.db"

StudyArgument = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
SessionArgument = Annotated[str, typer.Argument(metavar="SESSION", help="A session's name, or its study file.")]
OptionalSession = Annotated[
    str | None, typer.Argument(metavar="[SESSION]", help="A session's name, or its study file.", show_default=False)
]
ServerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", envvar="TRIMPOT_SERVER", help="HOST:PORT for gRPC, or http://HOST:PORT."),
]
DbOption = Annotated[
    str | None, typer.Option(metavar="PATH", envvar="TRIMPOT_DB", help=f"The store. [default: {DEFAULT_DB}]")
]
TokenFileOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds the token, in place of $TRIMPOT_TOKEN.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
JobsOption = Annotated[int, typer.Option("-j", "--jobs", min=1, max=1024, help="Simulations at a time.")]


def is_study_file(session: str) -> bool:
    return session.lower().endswith(".toml")


def check_netlist_path(output: Path | None) -> None:
    """A slip of the shell's completion must not put a netlist in place of a study, an export or a store."""
    if output is None or not output.is_file():
        return
    with output.open("rb") as file:
        is_store = file.read(6) == b"SQLite" or output.name.endswith(("-wal", "-shm"))
    if is_store or output.suffix.lower() in (".toml", ".csv", ".json"):
        raise trimpot.Error(f"--output: {output} exists, and is no netlist; choose another name")


def read_token(token_file: Path | None) -> str | None:
    if token_file is None:
        return None
    try:
        token = read_text(token_file, max_bytes=4096).strip()
    except ValueError as error:
        raise trimpot.Error(f"--token-file: {error}") from None
    if not token:
        raise trimpot.Error(f"--token-file: {token_file} is empty; put a secret in it")
    return token


def store_for(db: str | None, study: str | Path | None) -> str:
    """The working folder's store, unless only the study's folder has one."""
    if db:
        return db
    if study and is_study_file(str(study)) and not Path(DEFAULT_DB).exists():
        beside = Path(study).with_name(DEFAULT_DB)
        if beside.exists():
            return str(beside)
    return DEFAULT_DB


def open_client(
    server: str | None,
    db: str | None,
    token_file: Path | None,
    session: str | None = None,
    may_create: bool = False,
) -> trimpot.Client:
    if server:
        return trimpot.connect(server, token=read_token(token_file))
    store = store_for(db, session)
    if not (may_create or "://" in store or Path(store).expanduser().exists()):
        raise trimpot.Error(f"there is no store {store}; go to the folder of the run, or give --db or --server")
    return trimpot.embedded(store)


@contextmanager
def open_session(
    session: str | None, server: str | None, db: str | None, token_file: Path | None, may_create: bool = False
) -> Iterator[trimpot.Session]:
    """With `may_create`, a study file whose session does not exist yet starts it."""
    file = read_study(session) if session and is_study_file(session) else None
    with open_client(server, db, token_file, session, may_create and file is not None) as client:
        name = file.study.name if file else session or _only_session(client)
        try:
            opened = client.session(name)
        except trimpot.Error as error:
            if not (file and may_create and error.code == "not_found"):
                raise
            opened = client.create_session(file)
        yield opened


def _only_session(client: trimpot.Client) -> str:
    names = [status.name for status in client.sessions()]
    if len(names) != 1:
        raise trimpot.Error(f"name a session: {', '.join(names[:20])}" if names else "there are no sessions yet")
    return names[0]
