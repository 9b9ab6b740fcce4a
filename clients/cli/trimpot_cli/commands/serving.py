"""serve, create and delete."""

import logging
import os
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

import trimpot
from trimpot.study_file import read_study
from trimpot_cli.target import (
    DEFAULT_DB,
    DbOption,
    ServerOption,
    SessionArgument,
    StudyArgument,
    TokenFileOption,
    is_study_file,
    open_client,
    read_token,
)
from trimpot_cli.terminal import say


def serve(
    db: DbOption = None,
    grpc: Annotated[str, typer.Option(metavar="HOST:PORT", help="Port 0 takes a free one.")] = "127.0.0.1:50051",
    http: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="The same calls as JSON; or off.")
    ] = "127.0.0.1:50052",
    token_file: TokenFileOption = None,
    allow_no_token: Annotated[
        bool, typer.Option("--allow-no-token", help="Listen beyond loopback without a token.")
    ] = False,
) -> None:
    """Host sessions for any number of workers. With $TRIMPOT_TOKEN set, every call needs that token."""
    from trimpot_server.errors import StartupError
    from trimpot_server.server import Server

    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    token = read_token(token_file) or os.environ.get("TRIMPOT_TOKEN", "").strip()
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    try:
        server = Server(db or DEFAULT_DB, grpc, None if http == "off" else http, token, allow_no_token)
    except StartupError as error:
        raise trimpot.Error(str(error)) from None
    with server:
        also = f" and http://{server.http_address}" if server.http_address else ""
        say(
            f"Serving {server.store.path} on {server.grpc_address}{also}, {'with' if token else 'without'} a token."
        )
        while not stopping.wait(0.2):  # a signal that another thread receives wakes nobody
            pass


def create(
    study: StudyArgument, server: ServerOption = None, db: DbOption = None, token_file: TokenFileOption = None
) -> None:
    """Create a study's session, or resume it, and print its name."""
    file = read_study(study)
    with open_client(server, db, token_file, str(study), may_create=True) as client:
        say(client.create_session(file).name)


def delete(
    session: SessionArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    server: ServerOption = None,
    db: DbOption = None,
    token_file: TokenFileOption = None,
) -> None:
    """Remove a session and all its results, for good."""
    name = read_study(Path(session)).study.name if is_study_file(session) else session
    with open_client(server, db, token_file, session) as client:
        status = client.session(name).status()
        if not yes:
            typer.confirm(
                f"Delete {name} and its {status.completed_trials + status.failed_trials} results?", abort=True
            )
        client.delete_session(name)
