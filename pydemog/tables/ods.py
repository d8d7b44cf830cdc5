"""What calamine doesn't report of an OpenDocument spreadsheet: its merged cells, its errors and its extent."""

from dataclasses import dataclass, field
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from pydemog.tables.cells import Merge
from pydemog.tables.frames import check_shape

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ERROR = ("{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type", "error")


@dataclass
class Extras:
    """Of one sheet. Rows and columns count from 0."""

    merges: list[Merge] = field(default_factory=list)
    errors: dict[tuple[int, int], str] = field(default_factory=dict)  # such as #DIV/0!, which calamine leaves empty


def _times(element: Element, attribute: str) -> int:
    return int(element.get(_TABLE + attribute, 1))


def scan(content: IO[bytes], name: str) -> dict[str, Extras]:
    """Go through content.xml. One element can stand for any number of equal cells, so the limits are checked here."""
    sheets, extras = {}, Extras()
    row = width = 0
    for _, element in iterparse(content):
        if element.tag == _TABLE + "table-row":
            column, repeats = 0, _times(element, "number-rows-repeated")
            for cell in element:
                across = _times(cell, "number-columns-repeated")
                if len(cell) or any(attribute.endswith("value-type") for attribute in cell.attrib):
                    width = max(width, column + across)
                    check_shape(row + repeats, width, name)
                    if (spanned := _times(cell, "number-rows-spanned")) > 1:
                        extras.merges.append(Merge(column, row, row + spanned))
                    if _ERROR in cell.attrib.items():
                        extras.errors[row, column] = "".join(cell.itertext())
                column += across
            row += repeats
            element.clear()
        elif element.tag == _TABLE + "table":
            sheets[element.get(_TABLE + "name", "")], extras = extras, Extras()
            row = width = 0
    return sheets
