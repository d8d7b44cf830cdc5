import errno
import os
import pathlib
import subprocess
import sys

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

from pydemog import InputError, OutputError, PydemogWarning
from pydemog.fits import storage
from pydemog.fits.fit import labelled
from pydemog.fits.loo import compare_loo, psis_loo, relative_efficiency
from pydemog.fits.summary import summarise
from pydemog.inference.checks import Health, diagnose


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def test_summary_names_elements_by_their_labels():
    values = noise(4, 500, 2, 3) + np.arange(6).reshape(2, 3)
    summary = summarise(labelled({"A": (["to", "from"], values)}, {"to": ["a", "b"], "from": ["007", "NA", "é"]}))
    row = summary.loc["A[b,NA]"]
    assert row["mean"] == pytest.approx(values[:, :, 1, 1].mean())
    assert [row["lower"], row["upper"]] == pytest.approx(np.quantile(values[:, :, 1, 1], [0.025, 0.975]))


@pytest.mark.parametrize("shape", [(4, 1000), (1, 601), (3, 101)])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.8, 0.97])
@pytest.mark.parametrize(
    "change",
    [
        lambda walk: walk * 1e-12,
        lambda walk: np.exp(walk) * 1e12,
        lambda walk: np.round(2 * walk),
        lambda walk: walk + np.arange(len(walk))[:, None],
        lambda walk: walk * np.arange(1, len(walk) + 1)[:, None],
    ],
    ids=["tiny", "skewed", "ties", "apart", "unlike-spreads"],
)
def test_mixing_agrees_with_arviz(shape, memory, change):
    from pydemog.fits.arviz_bridge import _arviz

    walk = change(signal.lfilter([1], [1, -memory], noise(*shape)))
    row = summarise(labelled({"x": ((), walk)}, {})).loc["x"]
    assert row["ess_bulk"] == pytest.approx(float(_arviz().ess(walk)), rel=0.02)
    tail = _arviz().ess(walk, method="tail", prob=(0.05, 0.95))
    assert row["ess_tail"] == pytest.approx(float(tail), rel=0.02)
    if len(walk) > 1:
        assert row["r_hat"] == pytest.approx(float(_arviz().rhat(walk)), abs=1e-4)


def test_an_undefined_draw_leaves_no_mean_and_a_constant_no_r_hat():
    holed = noise(2, 100)
    holed[0, 3] = np.nan
    summary = summarise(labelled({"holed": ((), holed), "fixed": ((), np.full((2, 100), 0.5))}, {}))
    assert summary.loc["holed"].isna().all()
    assert summary.loc["fixed", "mean"] == 0.5
    assert np.isnan(summary.loc["fixed", "r_hat"])


def check(values, **changes):
    shape = values.shape
    sampler = {"diverging": np.zeros(shape, bool), "tree_depth": np.ones(shape), "energy": noise(*shape)} | changes
    sampler = labelled({name: ((), value) for name, value in sampler.items()}, {})
    summary = summarise(labelled({"x": ((), values)}, {}))
    return diagnose(Health(summary, sampler, {"max_depth": 10}), engine="embedded", draws_from="nuts")


@pytest.mark.parametrize(
    ("values", "changes", "words"),
    [
        (noise(4, 500), {"diverging": noise(4, 500) > 2.5}, "--adapt-delta"),
        (noise(4, 500), {"tree_depth": np.full((4, 500), 10)}, "longest path"),
        (noise(4, 500), {"energy": noise(4, 500).cumsum(axis=1)}, "E-BFMI"),
        (noise(4, 500) + np.arange(4)[:, None], {}, "chains disagree"),
        (noise(4, 30), {}, "worth only"),
        (noise(4, 2), {}, "too few"),
        (noise(1, 2000), {}, "One chain"),
    ],
)
def test_each_sampling_problem_is_put_in_words(values, changes, words):
    found = check(values, **changes)
    assert not found.sampler_ok
    assert words in str(found)


def test_good_draws_pass():
    assert check(noise(4, 500)).warnings == []


def test_loo_matches_exact_refits_of_a_normal_mean():
    y = noise(30)
    mean = y.mean() + np.random.default_rng(1).standard_normal((4, 2000, 1)) / np.sqrt(30)
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    loo = psis_loo(stats.norm.logpdf(y, mean))
    np.testing.assert_allclose(loo.pointwise, exact, atol=0.02)
    assert loo.unreliable == 0
    heavy = psis_loo(stats.norm.logpdf(y, 10 * mean))
    with pytest.warns(PydemogWarning, match="can't be trusted.*heavy"):
        table = compare_loo({"heavy": heavy, "right": loo})
    assert list(table.index) == ["right", "heavy"]
    assert table.loc["heavy", "difference"] < 0


TABLE = pd.DataFrame(
    {
        "a/b": ["NA", "007", None],
        "count": pd.array([1, None, 3], dtype="Int64"),
        "size": [0.1, np.nan, 1e-300],
        "seen": [True, False, True],
        "date": pd.to_datetime(["2020-01-02", None, "2021-03-04"]),
        "kind": pd.Categorical(["松", "é", "松"]),
        "year": [1, 2, 3],
    }
)


@pytest.fixture
def saved(tmp_path):
    groups = {"posterior": labelled({"x": (["site"], noise(4, 2000, 3))}, {"site": ["NA", "007", "松"]})}
    storage.write(tmp_path / "fit.nc", groups, {"data": TABLE, "none": TABLE.head(0)}, {"notes": ["λ" * 70_000]})
    return tmp_path / "fit.nc", groups


def test_a_file_keeps_everything(saved):
    groups, tables, info = storage.read(saved[0])
    xr.testing.assert_identical(groups["posterior"], saved[1]["posterior"])
    pd.testing.assert_frame_equal(tables["data"], TABLE)
    assert list(tables["none"]) == list(TABLE)
    assert info == {"notes": ["λ" * 70_000]}


@pytest.mark.parametrize("damage", ["cut", "text", "flip"])
def test_a_damaged_file_is_refused(saved, damage):
    path, groups = saved
    data = bytearray(path.read_bytes())
    if damage == "flip":
        data[data.index(groups["posterior"]["x"].values[1, 5, 0].tobytes())] ^= 1
    path.write_bytes({"cut": data[: len(data) // 2], "text": b"a,b\n", "flip": data}[damage])
    with pytest.raises(InputError, match="damaged"):
        storage.read(path)


def test_a_later_format_asks_for_an_upgrade(saved):
    with h5netcdf.File(saved[0], "a") as file:
        file.attrs["pydemog_format"] = storage.FORMAT_VERSION + 1
    with pytest.raises(InputError, match="Upgrade"):
        storage.read(saved[0])


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(errno.ENOSPC, "full"), OutputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_save_leaves_the_earlier_file(saved, monkeypatch, failure, raised):
    path, groups = saved
    before = path.read_bytes()

    def write_half(self, data):
        with open(self, "wb") as file:
            file.write(data[:100])
        raise failure

    monkeypatch.setattr(pathlib.Path, "write_bytes", write_half)
    with pytest.raises(raised):
        storage.write(path, groups, {}, {})
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_loo_smooths_a_longer_tail_where_draws_are_correlated():
    from pydemog.fits.arviz_bridge import smooth_weights

    walk = signal.lfilter([1], [1, -0.8], noise(4, 2000))
    values = stats.norm.logpdf(noise(10), 0.2 * walk[..., None])
    efficiency = relative_efficiency(values)
    assert efficiency == pytest.approx(0.2 / 1.8, rel=0.5)
    ratios = -values.reshape(-1, 10).T
    np.testing.assert_allclose(psis_loo(values).pareto_k, smooth_weights(ratios, efficiency)[1])
    assert not np.allclose(psis_loo(values).pareto_k, smooth_weights(ratios)[1])


@pytest.mark.skipif(os.name == "nt", reason="Windows has no password database")
@pytest.mark.parametrize("home", ["below a file", "none"])
def test_loo_needs_no_home_folder_and_no_user_name(home, tmp_path):
    (tmp_path / "file").touch()
    unset = ("HOME", "XDG_CACHE_HOME", "USER", "LOGNAME", "LNAME", "USERNAME")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {} if home == "none" else {"HOME": str(tmp_path / "file" / "home")}
    code = (
        "import pwd; pwd.getpwuid = lambda uid: {}[uid]\n"
        "import numpy as np; from pydemog.fits.loo import psis_loo; from pydemog.engines import choose_engine\n"
        "choose_engine('auto'); print(psis_loo(np.random.default_rng(1).normal(size=(2, 200, 3))).elpd < 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr
