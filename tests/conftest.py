import signal
from types import SimpleNamespace

import hypothesis
import pytest
import threadpoolctl
import trustme

import trimpot
from trimpot_server.server import Server

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
hypothesis.settings.load_profile("seeded")

# A shell starts background jobs with SIGINT ignored, which the processes under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """As in the server. Importing SciPy first loads its own BLAS, so that the limit reaches it too."""
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in ("TOKEN", "SERVER", "DB", "CA", "CERT", "KEY"):
        monkeypatch.delenv(f"TRIMPOT_{name}", raising=False)
    for name in ("http_proxy", "https_proxy", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
        monkeypatch.delenv(name.upper(), raising=False)


@pytest.fixture
def db(tmp_path):
    """An empty store. tests/integration puts PostgreSQL in its place."""
    return str(tmp_path / "store.db")


@pytest.fixture
def server(db):
    with Server(db, "127.0.0.1:0", "127.0.0.1:0") as running:
        yield running


@pytest.fixture
def grpc_server(db):
    """Quicker to stop than one that also speaks HTTP."""
    with Server(db, "127.0.0.1:0") as running:
        yield running


@pytest.fixture
def client(grpc_server):
    with trimpot.connect(str(grpc_server.grpc_address)) as connected:
        yield connected


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Paths of a private authority, of what it signed for a server and a client, and of an unrelated one's."""
    authority, other = trustme.CA(), trustme.CA()
    server, client = authority.issue_cert("localhost", "127.0.0.1"), authority.issue_cert("worker.test")
    blobs = {
        "ca": authority.cert_pem,
        "server_cert": server.cert_chain_pems[0],
        "server_key": server.private_key_pem,
        "client_cert": client.cert_chain_pems[0],
        "client_key": client.private_key_pem,
        "other_ca": other.cert_pem,
        "other_cert_and_key": other.issue_cert("worker.test").private_key_and_cert_chain_pem,
    }
    folder = tmp_path_factory.mktemp("certificates")
    for name, blob in blobs.items():
        blob.write_to_path(folder / f"{name}.pem")
    return SimpleNamespace(**{name: folder / f"{name}.pem" for name in blobs})
