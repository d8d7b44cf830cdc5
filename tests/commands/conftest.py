import pytest

import pydemog as pdm


@pytest.fixture
def surveys():
    table = pdm.dataset("pea_aphids")
    return table[table["population"] == "Madison 1980"].drop(columns="population").head(5).reset_index(drop=True)


@pytest.fixture
def file(surveys, tmp_path):
    surveys.to_csv(tmp_path / "surveys.csv", index=False)
    return tmp_path / "surveys.csv"


@pytest.fixture
def quick():
    return ["--seed", "1", "--engine", "embedded", "--chains", "2", "--draws", "100"]


@pytest.fixture
def contents():
    return lambda folder: {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}
