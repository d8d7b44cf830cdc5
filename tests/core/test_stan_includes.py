"""What the Stan programs include is functions, so that no include changes its caller's variables."""

import re

import stanli

from pydemog._resources import STAN


def test_the_included_files_hold_only_functions():
    # Stan accepts nothing else in a functions block. Files that call others need them all, so each program's set
    # of includes is compiled together.
    used = set()
    for program in STAN.glob("*.stan"):
        names = re.findall(r"#include (\S+)", program.read_text("utf-8"))
        includes = "".join(f"#include {name}\n" for name in names)
        assert stanli.stan_to_mir(f"functions {{\n{includes}}}\nmodel {{}}", include_paths=STAN)
        used |= {STAN / name for name in names}
    assert used == set((STAN / "functions").rglob("*.stan"))
