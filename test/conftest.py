import os
import sys
from pathlib import Path

import pytest

sys.path.append(
    str(Path(__file__).parents[1])
)  # for benchmarks/; last, so an installed mfioc_ros wins


@pytest.fixture(scope="session")
def data_dir():
    """The public recordings and bags, which are not part of the project."""
    folder = os.environ.get("MFIOC_TEST_DATA")
    if not folder:
        pytest.skip("MFIOC_TEST_DATA is unset: it names the folder of public recordings and bags")
    return Path(folder)
