import pytest

from tests.peers.awlsim import awlsim


@pytest.fixture(scope="session")
def cpu():
    with awlsim() as running:
        yield running
