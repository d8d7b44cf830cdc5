"""The files of an export: each run's program, data, initial values and metric, and the script that runs them."""

import shlex
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from pydemog.engines import Job
from pydemog.engines.programs import cmdstan_inits, source, to_json

_PREAMBLE = """\
#!/bin/sh
# Run this with CMDSTAN set to the folder of a CmdStan, then `pydemog import` this folder.
set -e
: "${CMDSTAN:?set CMDSTAN to the folder of a CmdStan}"
CMDSTAN=$(cd "$CMDSTAN" && pwd)
cd "$(dirname "$0")"
case $(uname -s) in MINGW* | MSYS* | CYGWIN*) exe=.exe ;; *) exe= ;; esac

# A CmdStan from conda needs its own environment's compiler, which lies beside it.
for compiler in "$CMDSTAN"/../*-conda*-c++ "$CMDSTAN"/../*-darwin*-clang++ "$CMDSTAN"/../*-w64-*-g++.exe; do
    if [ -x "$compiler" ]; then
        export CXX="$compiler" PATH="$PATH:$CMDSTAN/.."
    fi
done

# make can't handle a path with spaces, so each program is built elsewhere.
build() {
    [ -x "$1$exe" ] && [ "$1$exe" -nt "$1.stan" ] && return
    scratch=$(mktemp -d)
    [ -z "$exe" ] || scratch=$(cygpath -m "$scratch")
    cp "$1.stan" "$scratch"
    "${MAKE:-make}" -C "$CMDSTAN" "$scratch/$1$exe"
    mv "$scratch/$1$exe" .
    rm -r "$scratch"
}

# Wait for a run's chains. Each one that failed has left a marker in the folder $1.
finish() {
    wait
    for marker in "$1"/*.failed; do
        if [ -e "$marker" ]; then
            echo "A chain failed: $marker" >&2
            exit 1
        fi
    done
}
"""


def place_of(job: Job, batch: Sequence[Job]) -> PurePosixPath:
    """A lone job's files lie at the top of the export; several jobs get a subfolder each."""
    return PurePosixPath(job.name if len(batch) > 1 else ".")


def _command(job: Job, chain: int, place: PurePosixPath) -> str:
    # The shells of Windows find program.exe under this name too.
    words = [f"./{job.program}", f"id={chain}", "random", f"seed={job.seed}", "data", f"file={place / 'data.json'}"]
    if job.inits is not None:
        words.append(f"init={place / f'init_{chain}.json'}")
    words += ["output", f"file={place / f'output_{chain}.csv'}", "sig_figs=17", "method=sample"]
    words += [f"num_warmup={job.warmup}", f"num_samples={job.draws}", "adapt", f"delta={job.adapt_delta}"]
    words += ["algorithm=hmc", "engine=nuts", f"max_depth={job.max_depth}", f"metric={job.metric}"]
    if job.inv_metric is not None:
        words.append(f"metric_file={place / 'metric.json'}")
    if job.step_size is not None:
        words.append(f"stepsize={job.step_size}")
    return f"{shlex.join(words)} || touch {shlex.quote(str(place / f'chain_{chain}.failed'))} &"


def write_jobs(batch: Sequence[Job], folder: Path) -> None:
    """Write each program, its data, initial values and metric, and run.sh."""
    script = [_PREAMBLE]
    for program in dict.fromkeys(job.program for job in batch):
        (folder / f"{program}.stan").write_text(source(program), "utf-8")
        script.append(f"build {program}")
    for job in batch:
        place = place_of(job, batch)
        (folder / place).mkdir(exist_ok=True)
        (folder / place / "data.json").write_text(to_json(job.data))
        for chain, values in enumerate(job.inits or (), start=1):
            (folder / place / f"init_{chain}.json").write_text(to_json(cmdstan_inits(job.program, values)))
        if job.inv_metric is not None:
            (folder / place / "metric.json").write_text(to_json({"inv_metric": job.inv_metric}))
        chains, quoted = range(1, job.chains + 1), shlex.quote(str(place))
        script += ["", f"rm -f {quoted}/*.failed", *(_command(job, each, place) for each in chains), f"finish {quoted}"]
    (folder / "run.sh").write_text("\n".join(script) + "\n", "utf-8", newline="\n")
    (folder / "run.sh").chmod(0o755)
