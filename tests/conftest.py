import hypothesis
import pytest
import threadpoolctl

import trimpot
from trimpot_server.server import Server

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """As in the server. Importing SciPy first loads its own BLAS, so that the limit reaches it too."""
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in ("TRIMPOT_TOKEN", "TRIMPOT_SERVER", "TRIMPOT_DB"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def server(tmp_path):
    with Server(str(tmp_path / "store.db"), "127.0.0.1:0", "127.0.0.1:0") as running:
        yield running


@pytest.fixture
def grpc_server(tmp_path):
    """Quicker to stop than one that also speaks HTTP."""
    with Server(str(tmp_path / "store.db"), "127.0.0.1:0") as running:
        yield running


@pytest.fixture
def client(grpc_server):
    with trimpot.connect(str(grpc_server.grpc_address)) as connected:
        yield connected
