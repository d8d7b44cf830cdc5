"""Coverage of λ's interval from a census, its bias, and how often clean data get a "no". About a minute."""

import warnings

import numpy as np

from pydemog import PydemogWarning
from pydemog.matrices import ProjectionMatrix, from_census
from studies import census

STUDIES = 300


def main() -> None:
    warnings.simplefilter("ignore", PydemogWarning)
    rng = np.random.default_rng(1)
    for each in (10, 20, 50, 500):
        draws, truth = census.growth_in_many_studies(rng, census.RARE_SURVIVAL, census.RARE_FECUNDITY, each, STUDIES)
        print(f"{each} a stage: coverage {census.coverage(draws, truth):.0%}, mean λ {draws.mean():.3f} of {truth:.3f}")

    censuses, matrices = [], []
    for seed in range(STUDIES):
        posterior = from_census(census.clean_census(rng), offspring_stage="seedling", draws=400, seed=seed)
        censuses.append(posterior.diagnostics())
        survival, fecundity = (part.round(3) for part in census.life_cycle(rng))
        parts = {"survival": survival, "fecundity": fecundity} if seed % 2 else {"A": survival + fecundity}
        matrices.append(ProjectionMatrix(**parts).diagnostics())
    for name, answers in (("censuses", censuses), ("matrices", matrices)):
        print(f'{sum(not each.ok for each in answers)} of {STUDIES} clean {name} got a "no"')
        for each in answers:
            if not each.ok:
                print(f"  {each.warnings[0]}")


if __name__ == "__main__":
    main()
