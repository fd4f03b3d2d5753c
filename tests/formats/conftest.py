import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Saves a file in the working folder and returns its bare name, which keeps messages short."""
    monkeypatch.chdir(tmp_path)

    def save(content, name="net"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return save
