"""Install pydemog outside the checkout, read-only and under a path with spaces, and run every example with it.

Then check the examples' fits with the ArviZ that this Python gets. The git source is the last commit.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click

ROOT = Path(__file__).resolve().parents[1]
SOURCES = ("wheel", "sdist", "git")


def _run(*command: object, cwd: Path, **environment: str) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, cwd=cwd, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}")
    return done.stdout


def _requirement(source: str, folder: Path) -> str:
    if source == "git":
        return f"git+{ROOT.as_uri()}"
    # The wheel is built from the sdist, so a file that the sdist lacks is missed in both.
    _run(sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT, cwd=folder)
    return str(next((folder / "dist").glob("*.whl" if source == "wheel" else "*.tar.gz")))


def _times(folder: Path) -> dict[Path, int]:
    return {path: path.lstat().st_mtime_ns for path in folder.rglob("*")}


def check(python: str, source: str, folder: Path, extra: tuple[str, ...]) -> None:
    """One installation."""
    home, examples = folder / "a path with spaces", folder / "examples"
    own = home / "bin" / "python"
    _run(python, "-m", "venv", home, cwd=folder)
    _run(own, "-m", "pip", "install", _requirement(source, folder), "pytest", "hypothesis", cwd=folder)
    _run("chmod", "-R", "a-w", home, cwd=folder)
    before = _times(home)  # the superuser may write anyway, so look at what changed
    for line in _run(home / "bin" / "pydemog", "example", cwd=folder).splitlines():
        name = line.split()[0]
        _run(home / "bin" / "pydemog", "example", name, "--out", examples / name, "--seed", 1, *extra, cwd=folder)
    if changed := [path for path, time in _times(home).items() if before.get(path) != time]:
        raise SystemExit(f"The examples wrote into the installation: {changed[:5]}")
    test = [ROOT / "tests" / "models" / "test_arviz.py", "-q", "-o", "pythonpath=", "-p", "no:cacheprovider"]
    outcome = _run(own, "-B", "-m", "pytest", *test, cwd=folder, PYDEMOG_EXAMPLES=str(examples)).splitlines()[-1]
    versions = _run(home / "bin" / "pydemog", "doctor", cwd=folder).splitlines()[:2]
    print(f"{source}: every example ran. ArviZ checks: {outcome}", *versions, sep="\n  ", flush=True)


@click.command(help=__doc__, context_settings={"ignore_unknown_options": True})
@click.option("--python", multiple=True, default=[sys.executable], help="An interpreter to install for.")
@click.option("--source", multiple=True, default=SOURCES, type=click.Choice(SOURCES), help="[default: all]")
@click.argument("extra", nargs=-1, type=click.UNPROCESSED, metavar="[FIT OPTIONS]")
def main(python: tuple[str, ...], source: tuple[str, ...], extra: tuple[str, ...]) -> None:
    for interpreter in python:
        for kind in source:
            with tempfile.TemporaryDirectory() as folder:
                check(interpreter, kind, Path(folder), extra)


if __name__ == "__main__":
    main()
