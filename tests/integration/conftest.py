import pytest

from tests.clients.cli.conftest import cli, edit, folder, served, wrap_ngspice  # noqa: F401 - fixtures
from tests.integration.postgres import Cluster


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as running:
        yield running


@pytest.fixture(params=["sqlite", "postgres"])
def either_db(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "store.db")
    return request.getfixturevalue("cluster").new_database()
