import time
from types import SimpleNamespace

import pytest

from tests.servers import GrpcApi, HttpApi
from trimpot_server import asking, sessions, telling


@pytest.fixture(params=["grpc", "http"])
def api(request):
    if request.param == "http":
        return HttpApi(request.getfixturevalue("server").http_address)
    return GrpcApi(request.getfixturevalue("grpc_server").grpc_address)


@pytest.fixture
def skip_ahead(monkeypatch):
    """Sets the clock that leases go by this many seconds ahead. gRPC keeps the true one."""

    def skip(seconds):
        clock = SimpleNamespace(time=lambda: time.time() + seconds, monotonic=time.monotonic)
        for module in (asking, sessions, telling):
            monkeypatch.setattr(module, "time", clock)

    return skip
