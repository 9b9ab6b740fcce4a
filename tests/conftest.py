import hypothesis
import pytest
import threadpoolctl

hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """As in the server. Importing SciPy first loads its own BLAS, so that the limit reaches it too."""
    import scipy.linalg  # noqa: F401

    with threadpoolctl.threadpool_limits(1):
        yield
