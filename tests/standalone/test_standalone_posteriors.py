"""Each standalone program, run with Stan's default settings, has the posterior of its tuned twin."""

import numpy as np
import pytest
from scipy import stats

from pydemog.engines import Job, find_cmdstan
from pydemog.engines.cmdstan import CmdStan
from pydemog.engines.embedded import Embedded
from tests.standalone.studies import EXAMPLES, SMALL, example_data

pytestmark = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")  # those judge the data, not the programs

FALSE_ALARMS = 0.002  # the chance that two runs of one posterior are said to differ, over all their quantities
BATCHES = 20


def disagreements(ours, theirs):
    """The quantities whose 10%, 50% or 90% quantiles differ by more than Monte Carlo error.

    Each argument maps names to draws with the axes (chain, draw, ...). The errors come from the means of batches.
    """
    p_values = {}
    for name in ours:
        runs = [np.reshape(run[name], (BATCHES, -1, run[name][0, 0].size)) for run in (ours, theirs)]
        for element in range(runs[0].shape[2]):
            both = np.concatenate([run[..., element].ravel() for run in runs])
            for level in (0.1, 0.5, 0.9) if np.ptp(both) > 1e-12 else ():
                shares = [(run[..., element] < np.quantile(both, level)).mean(axis=1) for run in runs]
                p_values[name, element, level] = stats.ttest_ind(*shares, equal_var=False).pvalue
    return {key: p for key, p in p_values.items() if not p > FALSE_ALARMS / len(p_values)}


def compare(study, draws, /, **sampling):
    posterior = study.fit(engine="embedded", seed=1, **sampling).posterior
    ours = {name: draws[own] for name, own in study.names.items()}
    ours |= {name: function(draws) for name, function in study.worked_out.items()}
    return disagreements(ours, {name: posterior[name].to_numpy() for name in ours})


def predictions_cover(study, draws):
    """Whether the mean of each observed count lies among the means of its replicates."""
    data = {name: np.asarray(value) for name, value in study.data.items()}
    for name in [name for name in data if f"{name}_rep" in draws.variables]:
        replicates = draws[f"{name}_rep"].reshape(-1, *draws[f"{name}_rep"].shape[2:])
        if replicates.shape[1:] == data[name].shape:
            known = (data[name] >= 0) & (replicates[0] >= 0)
            totals, observed = replicates[:, known].sum(axis=1), data[name][known].sum()
        else:
            totals, observed = replicates.sum(axis=1), data[name].sum()
        low, high = np.quantile(totals, [0.005, 0.995])
        yield name, low <= observed <= high


def test_the_comparison_notices_a_small_shift_or_a_wrong_spread():
    first, second = np.random.default_rng(1).normal(size=(2, 2, 1000, 10))
    assert not disagreements({"x": first}, {"x": second})
    assert disagreements({"x": first}, {"x": second + 0.3 * (np.arange(10) == 4)})
    assert disagreements({"x": first}, {"x": second * 1.3})


@pytest.mark.parametrize("name", SMALL)
def test_a_small_study_agrees(name):
    study = SMALL[name]()
    draws = Embedded().sample(Job(name, study.path, study.data, seed=1, chains=2, warmup=300, draws=600))
    assert not compare(study, draws, chains=2, draws=600)
    covered = dict(predictions_cover(study, draws))
    assert covered
    assert all(covered.values()), covered


@pytest.mark.cmdstan
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_agrees_on_cmdstan(name):
    study = EXAMPLES[name]()
    job = Job(name, study.path, example_data(name), seed=1, chains=4, warmup=1000, draws=1000)
    draws = CmdStan(find_cmdstan()).sample(job)
    assert not draws.stats["diverging"].any()
    assert not compare(study, draws, draws=1000)
