"""Run the code of the README and the docs, each page in an empty folder. `make docs` runs the notebooks.

A page's `python` blocks share one program, which stops for each `sh` block in turn. A block with the title of a file
is written to that file first, and one titled "needs CmdStan" makes its page a test of CmdStan.
"""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pydemog as pdm
from pydemog.engines import find_cmdstan
from pydemog.models import MODELS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def steps(page):
    for language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            yield code
        elif language == "sh":
            yield f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)"
        elif title:
            yield f"__import__('pathlib').Path({title!r}).write_text({code!r}, 'utf-8')"


# The model that one page builds needs a copy of the project, and has a test of its own.
RUN = [
    pytest.param(page, marks=[pytest.mark.cmdstan] * ('title="needs CmdStan"' in page.read_text("utf-8")), id=page.name)
    for page in PAGES
    if any(steps(page)) and page.name != "adding-a-model.md"
]


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if find_cmdstan():
        monkeypatch.setenv("CMDSTAN", str(find_cmdstan()))


@pytest.mark.slow
@pytest.mark.parametrize("page", RUN)
def test_the_code_runs(page, tmp_path):
    program = [sys.executable, "-c", "\n".join(steps(page))]
    done = subprocess.run(program, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "Agg"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_lists_the_page(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text("utf-8")


@pytest.mark.parametrize("model", MODELS)
def test_every_model_has_a_notebook_and_a_place_in_the_reference(model):
    name = model.replace("-", "_")
    notebook = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8"))
    assert notebook["cells"][-1]["cell_type"] == "markdown"
    assert f"::: pydemog.{name}\n" in (ROOT / "docs" / "reference.md").read_text("utf-8")


def test_the_api_page_names_every_public_name():
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8")))
    modules = [getattr(pdm, name.replace("-", "_")) for name in ("matrices", *MODELS)]
    assert {name for module in (pdm, *modules) for name in module.__all__} - named == {"__version__"}
