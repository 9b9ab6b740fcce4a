"""A firewall that forgets its connections, and tells neither side."""

import asyncio
import threading
from contextlib import closing, contextmanager, suppress

import pytest

import trimpot
from tests.servers import STUDY, simulate
from trimpot import _connection


@contextmanager
def forgetful(target):
    """Gives its address, and a set: a connection that is taken out of it loses all that is sent to its client."""
    known = set()

    async def copy(reader, writer, is_passed):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data if is_passed() else b"")
        if is_passed():
            writer.close()

    async def relay(reader, writer):
        known.add(writer)
        inner_reader, inner_writer = await asyncio.open_connection(target.host, target.port)
        replies = copy(inner_reader, writer, lambda: writer in known)
        with closing(writer), closing(inner_writer):
            await asyncio.gather(copy(reader, inner_writer, lambda: True), replies)

    with asyncio.Runner() as runner:
        listener, stop = runner.run(asyncio.start_server(relay, "127.0.0.1", 0)), asyncio.Event()
        thread = threading.Thread(target=runner.run, args=(stop.wait(),))
        thread.start()
        try:
            yield f"127.0.0.1:{listener.sockets[0].getsockname()[1]}", known
        finally:
            runner.get_loop().call_soon_threadsafe(stop.set)
            thread.join()
            listener.close()


def test_an_idle_connection_that_was_dropped_comes_back(grpc_server, monkeypatch):
    with forgetful(grpc_server.grpc_address) as (address, known), trimpot.connect(address) as client:
        session = client.create_session(STUDY)
        monkeypatch.setattr(_connection, "_FIRST_TRY_SECONDS", 0.3)
        known.clear()
        (trial,) = session.ask()
        known.clear()
        session.tell(trial, simulate(trial.params))
        assert [each.state for each in session.trials()] == ["completed"]


@pytest.mark.parametrize("address", ["ftp://host:1", "host", "http://", "grpcs://host", "http://me:pw@host"])
def test_what_is_no_address(address):
    with pytest.raises(trimpot.Error, match="is not an address") as refused:
        trimpot.connect(address)
    assert "pw" not in str(refused.value)
