import os
import sys
from pathlib import Path

import pytest

sys.path.append(
    str(Path(__file__).parents[1])
)  # for benchmarks/; last, so an installed mfioc_ros wins


def pytest_addoption(parser):
    parser.addoption("--one-case", action="store_true", help="run each test's first case only")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--one-case"):
        first = {}
        for item in items:
            first.setdefault(item.nodeid.partition("[")[0], item)
        items[:] = first.values()


@pytest.fixture(scope="session")
def data_dir():
    """The public recordings and bags, which are not part of the project."""
    folder = os.environ.get("MFIOC_TEST_DATA")
    if not folder:
        pytest.skip("MFIOC_TEST_DATA is unset: it names the folder of public recordings and bags")
    return Path(folder)
