import pytest


@pytest.fixture(scope="session")
def put(tmp_path_factory):
    """Writes text or bytes to a file. It lasts the session, so Hypothesis tests can share it."""
    folder = tmp_path_factory.mktemp("files")

    def write(name, content):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
