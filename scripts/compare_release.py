"""Fit today's examples, and compare their posteriors and CPU times with those of a release.

    python scripts/compare_release.py 0.1.0 [EXAMPLE ...] [--rows 1000]

z_mean, z_q5 and z_q95 are the changes in a variable's mean and its 5% and 95% quantiles, in Monte Carlo standard
errors. The exit status is 1 if any exceeds a limit that allows for their number. CPU times compare only on one machine.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

import pandas as pd

from surface import posteriors
from surface.outputs import TESTS


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", help="a version that has a record in tests/released")
    parser.add_argument("names", nargs="*", metavar="EXAMPLE", help="by default, all of that release's")
    parser.add_argument("--examples", type=Path, help="keep the examples' fits in this folder, and reuse those in it")
    parser.add_argument("--rows", type=int, default=10, help="variables to list, beside all that differ")
    arguments = parser.parse_args()
    path = TESTS / "released" / f"{arguments.release}.json"
    if not path.exists():
        parser.error(f"There is no record {path}.")
    released_seconds = json.loads(path.read_text("utf-8"))["example CPU seconds"]
    if unknown := set(arguments.names) - set(released_seconds):
        parser.error(f"That release has no example {min(unknown)}. Use {', '.join(released_seconds)}.")
    released = pd.read_csv(path.with_suffix(".csv"), index_col=["example", "variable"])

    status = 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.examples or Path(scratch)
        for name in arguments.names or released_seconds:
            seconds = posteriors.fit_example(name, folder)
            table = posteriors.differences(released.loc[name], *posteriors.read_example(folder / name))
            differing = int((~table["agrees"]).sum())
            print(f"{name}: {differing} of {len(table)} variables differ by over {table['limit'].iloc[0]:.1f} errors.")
            print(f"CPU seconds: {seconds} today, {released_seconds[name]} at the release.")
            shown = table.head(max(arguments.rows, differing)).drop(columns=["largest", "limit"])
            print(shown.to_string(float_format="{:.4g}".format), end="\n\n", flush=True)
            status = 1 if differing else status
    return status


if __name__ == "__main__":
    sys.exit(main())
