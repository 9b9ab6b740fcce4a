"""The server's own tests, with PostgreSQL as the store. Their `api` is that of test_thinking, over gRPC."""

import pytest

from tests.server.conftest import skip_ahead  # noqa: F401
from tests.server.test_durability import *  # noqa: F403
from tests.server.test_promises import *  # noqa: F403
from tests.server.test_steering import *  # noqa: F403
from tests.server.test_thinking import *  # noqa: F403


@pytest.fixture
def db(cluster):
    return cluster.new_database()
