"""The one path from a Stan program and its data to checked draws.

A model describes a `StanRun`: its program, its data and where to start. A `Sampler` then
  1. climbs from those starts to the posterior's modes (modes.py),
  2. learns the posterior's shape from short pilot runs (pilot.py),
  3. samples on the user's engine, and checks the draws (checks.py),
  4. and samples again with more effort if a check failed (effort.py).
"""

from pydemog.inference.run import CheckedDraws, StanRun
from pydemog.inference.sampler import Sampler, Sampling, choose_seed

__all__ = ["CheckedDraws", "Sampler", "Sampling", "StanRun", "choose_seed"]
