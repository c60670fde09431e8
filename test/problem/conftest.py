import pytest

from dmpc_ros import load_problem


@pytest.fixture
def text(root):
    return (root / "config/attitude.yaml").read_text()


@pytest.fixture
def load(tmp_path):
    def read(content):
        path = tmp_path / "problem.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_problem(path)

    return read
