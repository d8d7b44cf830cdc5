"""What --environments adds to the three answers: sampling noise passes for variation between the environments."""

from dataclasses import replace

from pydemog import _words
from pydemog.analysis.run import Request
from pydemog.matrices import ProjectionMatrix, answers
from pydemog.trust.diagnostics import Diagnostics, answered


def with_sampling_noise(
    earlier: Diagnostics, matrix: ProjectionMatrix, request: Request, pooled: ProjectionMatrix | None
) -> Diagnostics:
    """Add a warning with the answer for an unchanging environment. It is a failed check if the noise matters.

    `pooled` is the posterior of a census's pooled counts. Without it, the mean matrix stands in.
    """
    over = str(request.over)
    steady = matrix.mean(over) if pooled is None else pooled
    source = "The mean matrix gives" if pooled is None else "Pooled, without --by and --environments, the counts give"
    comparison = _answer_of(source, steady, request)
    checks = [
        replace(check, advice=f"So the stochastic growth rate is too low, and the risk of decline is off. {comparison}")
        for check in answers.sampling_noise(matrix._data, over)
    ]
    if not all(check.ok for check in checks):
        return answered(earlier, doubts=None, checks=checks)
    caution = (
        "--environments counts every difference between the matrices as variation in the environment, sampling noise "
        f"included, which lowers the stochastic growth rate. {comparison}"
    )
    # A check that passes doesn't vouch for a saved fit that was never checked.
    return answered(earlier, doubts=None, checks=None if earlier.model_ok is None else checks, cautions=[caution])


def _answer_of(source: str, steady: ProjectionMatrix, request: Request) -> str:
    """λ in a sentence, with the risk if that was asked for."""
    rate = steady.growth_rate()
    if set(rate.dims) - {"chain", "draw"}:
        return "Compare the analysis without --environments."
    text = f"{source} λ {_words.estimate(rate, 4) if rate.dims else _words.figure(float(rate), 4)}"
    if request.threshold is not None and rate.dims:
        curves = steady.quasi_extinction(
            request.initial,
            request.steps,
            threshold=request.threshold,
            demographic=request.demographic,
            seed=request.seed,
        )
        risk = curves.isel(time=-1).mean()
        text += f", and a chance of {_words.chance(float(risk))} of falling to {request.threshold:g}"
    return text + "."
