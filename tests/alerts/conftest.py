from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cli.conftest import mantra  # noqa: F401


@pytest.fixture(scope="session")
def executor():
    with ThreadPoolExecutor(1) as pool:
        yield pool
