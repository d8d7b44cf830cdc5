"""Today's code against the record of every release."""

import json
from pathlib import Path

import pandas as pd
import pytest

from pydemog import models
from surface import outputs, posteriors
from surface.breaks import breaks
from surface.commands import commands
from surface.python_names import prior_presets, python_names
from surface.stan_programs import stan_programs

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(HERE.glob("*.json"))}
TODAY = {"python": python_names, "priors": prior_presets, "commands": commands, "stan": stan_programs}

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def recorded(section):
    """The entries that any release has in a section."""
    return list(dict.fromkeys(name for release in RELEASES.values() for name in release[section]))


def assert_kept(section, today):
    """Each entry of `today` keeps the promise of every release that has it."""
    found = [
        sentence
        for version, release in RELEASES.items()
        for name in today
        if name in release[section]
        for sentence in breaks(release[section][name], today[name], (version, name))
    ]
    assert not found, "\n".join(found)


@pytest.fixture
def example_folder(model, results):
    """The whole output of the model's example. With --by, `results` is only its first group."""
    name = next(iter(models.spec(model).examples))
    return results if results.name == name else results.parent


def test_the_first_release_is_recorded():
    assert RELEASES["0.1.0"]["commit"] == "7740514"


@pytest.mark.parametrize("section", TODAY)
def test_names_presets_flags_and_stan_programs_remain(section):
    today = TODAY[section]()
    assert [name for name in recorded(section) if name not in today] == []
    assert_kept(section, today)


@pytest.mark.parametrize("command", recorded("runs"))
def test_a_command_writes_what_it_did(command, tmp_path):
    assert_kept("runs", {command: outputs.outputs_of_command(command, tmp_path)})


@pytest.mark.parametrize("name", recorded("saved fits"))
def test_a_saved_fit_writes_what_it_did(name, tmp_path):
    assert_kept("saved fits", {name: outputs.outputs_of_saved_fit(name, tmp_path)})


def test_every_released_example_is_among_those_fitted_here():
    assert set(recorded("examples")) <= {next(iter(models.spec(model).examples)) for model in models.MODELS}


def test_an_example_writes_what_it_did(example_folder):
    assert_kept("examples", {example_folder.name: outputs.describe_folder(example_folder)})


@pytest.mark.parametrize("version", RELEASES)
def test_an_example_has_its_released_posterior(version, example_folder):
    if example_folder.name not in RELEASES[version]["examples"]:
        pytest.skip("this example came after that release")
    released = pd.read_csv(HERE / f"{version}.csv", index_col=["example", "variable"]).loc[example_folder.name]
    table = posteriors.differences(released, *posteriors.read_example(example_folder))
    assert table["agrees"].all(), table[~table["agrees"]].to_string()
