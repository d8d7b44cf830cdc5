"""Keep users' labels as text in spreadsheets and in folder names."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")
_UNSAFE = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*]|^[. ]|[. ]$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_OURS = re.compile(r".*\.(csv|html|json|nc)", re.IGNORECASE)
_LONGEST = 120  # bytes


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table unrounded, with an apostrophe before any text that a spreadsheet would run as a formula."""
    frame = frame.reset_index(drop=not any(frame.index.names))
    frame = frame.apply(lambda column: column.map(_as_text) if column.dtype.kind == "O" else column)
    frame.rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")


def folder_names(labels: Iterable[str]) -> dict[str, str]:
    """A folder for each label: the label itself where every system allows that, and never the same one twice."""

    def clean(label: str) -> str:
        name = _UNSAFE.sub("_", label.encode()[:_LONGEST].decode(errors="ignore")) or "_"
        return f"_{name}_" if _DEVICE.fullmatch(name) or _OURS.fullmatch(name) else name

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    names, taken = {}, set()
    for label in sorted(labels, key=lambda label: (clean(label) != label, label)):
        name, copy = clean(label), 1
        while key(name) in taken:
            copy += 1
            name = f"{clean(label)}~{copy}"
        taken.add(key(name))
        names[label] = name
    return names
