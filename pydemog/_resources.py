"""Where the Stan programs and example data are, in a wheel and in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

STAN = _ROOT / "stan"
DATA = _ROOT / "data"
