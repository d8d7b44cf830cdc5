import pytest

from pydemog.tables import Columns, read_table


@pytest.fixture
def file(tmp_path, monkeypatch):
    """Write text or bytes to t.csv in the working folder, so that messages have a short name in them."""
    monkeypatch.chdir(tmp_path)

    def write(content):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return "t.csv"

    return write


@pytest.fixture
def columns(file):
    """Read text as a table whose roles are its headers."""

    def read(content, **options):
        table = read_table(file(content), **options)
        return Columns(table, dict.fromkeys(table.headers, ()))

    return read
