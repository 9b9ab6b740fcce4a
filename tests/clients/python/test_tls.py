"""The client through a proxy that ends TLS in front of the server."""

import asyncio
import ssl
import threading
from contextlib import contextmanager, suppress

import pytest
import trustme

import trimpot
from tests.servers import STUDY


@contextmanager
def tls_proxy(authority, target, protocol):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.set_alpn_protocols([protocol])
    authority.issue_cert("127.0.0.1").configure_cert(context)

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)
        writer.close()

    async def relay(reader, writer):
        inner_reader, inner_writer = await asyncio.open_connection(target.host, target.port)
        await asyncio.gather(copy(reader, inner_writer), copy(inner_reader, writer))

    with asyncio.Runner() as runner:
        proxy, stop = runner.run(asyncio.start_server(relay, "127.0.0.1", 0, ssl=context)), asyncio.Event()
        thread = threading.Thread(target=runner.run, args=(stop.wait(),))
        thread.start()
        try:
            yield f"127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        finally:
            runner.get_loop().call_soon_threadsafe(stop.set)
            thread.join()
            proxy.close()


@pytest.mark.parametrize("scheme", ["", "https://"])
def test_only_the_given_authority_is_trusted(server, tmp_path, scheme):
    ours, other = trustme.CA(), trustme.CA()
    ours.cert_pem.write_to_path(tmp_path / "ours.pem")
    other.cert_pem.write_to_path(tmp_path / "other.pem")
    behind = (server.http_address, "http/1.1") if scheme else (server.grpc_address, "h2")
    with tls_proxy(ours, *behind) as address:
        with trimpot.connect(scheme + address, ca=tmp_path / "ours.pem") as client:
            assert client.create_session(STUDY).ask()[0].id == 1
        wary = trimpot.connect(scheme + address, ca=tmp_path / "other.pem", patience=0)
        with wary, pytest.raises(trimpot.Error, match=r"(?i)certificate"):
            wary.sessions()
        with pytest.raises(trimpot.Error, match="ca: cannot read"):
            trimpot.connect(scheme + address, ca=tmp_path / "none.pem")
