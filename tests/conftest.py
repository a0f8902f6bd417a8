import gc
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "l2o", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("l2o")


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that no core waits for it at the end."""
    items.sort(key=lambda item: item.path.name != "test_install.py")


def pytest_collection_finish():
    """All that the tests import lasts, and is slow to scan."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and the referee, which lies beside the checkout or nowhere."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("no ../shared beside the checkout")
    return folder


@pytest.fixture(scope="session")
def grid_referee(shared):
    from grid_oracles import load_referee

    return load_referee(shared)
