import pytest

from tests.browser import harness


@pytest.fixture(scope="session")
def course(browser):
    with harness.course() as server:
        yield server


@pytest.fixture(scope="session")
def kit_server(browser):
    with harness.course("--notebooks", harness.KIT) as server:
        yield server
