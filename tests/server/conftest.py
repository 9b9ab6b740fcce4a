import pytest

from tests.servers import GrpcApi, HttpApi
from trimpot_server.store.database import Store


@pytest.fixture(params=["grpc", "http"])
def api(request):
    if request.param == "http":
        return HttpApi(request.getfixturevalue("server").http_address)
    return GrpcApi(request.getfixturevalue("grpc_server").grpc_address)


@pytest.fixture
def skip_ahead(monkeypatch):
    """Sets the clock that leases go by this many seconds ahead."""
    now = Store.now
    return lambda seconds: monkeypatch.setattr(Store, "now", lambda store: now(store) + seconds)
