import pytest

from deployed import Instance


@pytest.fixture
def instance(processes, peer, tmp_path):
    one = Instance(processes, peer, tmp_path / "root")
    yield one
    one.manager.close()
