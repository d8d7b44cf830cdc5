"""Made-up spreadsheets with the habits that once gave a wrong survival and no warning."""

import openpyxl
import pytest

from pydemog import InputError, PydemogWarning, read_table
from pydemog import pooled_survival as pooled

HEADER = "site,year,plot,seedlings,fruiting\n"


@pytest.fixture
def sheet(tmp_path):
    def write(text):
        (tmp_path / "plots.csv").write_text(text)
        return tmp_path / "plots.csv"

    return write


def totals(source):
    table = pooled.fit(source, pooling="group", seed=1).survival
    return {site: (row.successes, row.trials) for (site, _), row in table.iterrows()}


def test_a_code_for_missing_is_not_999_survivors(sheet):
    file = sheet(HEADER + "BG,2006,1,10,999\nBG,2006,2,12,3\nCF,2006,1,7,3\nCF,2006,2,9,1\n")
    with pytest.warns(PydemogWarning) as caught:
        fit = pooled.fit(file, pooling="group", seed=1)
    assert any("--missing 999" in str(warning.message) for warning in caught)
    assert fit.findings()[0].startswith("Not reliable (the file may have been misread")
    assert totals(read_table(file, missing="999")) == {"BG": (3, 12), "CF": (4, 16)}


def test_unlabelled_subtotals_are_not_plots(sheet):
    rows = "BG,2006,1,10,2\nBG,2006,2,12,4\nBG,2006,,22,6\nCF,2006,1,7,3\nCF,2006,2,4,1\nCF,2006,,11,4\n"
    assert totals(sheet(HEADER + rows)) == {"BG": (6, 22), "CF": (4, 11)}


def test_a_ditto_mark_is_not_a_site(sheet):
    file = sheet(HEADER + 'BG,2006,1,10,2\n"""",2006,2,12,4\nCF,2006,1,7,3\n"""",2006,2,4,1\n')
    with pytest.raises(InputError, match=r'line 3, column "site".*ditto'):
        totals(file)


def test_an_unsaved_formula_is_not_a_label(tmp_path):
    book = openpyxl.Workbook()
    for row in (["site", "year", "seedlings", "fruiting"], ["BG", 2006, 10, 2], ["=A2", "=B2+1", 12, 4]):
        book.active.append(row)
    book.save(tmp_path / "plots.xlsx")
    with pytest.raises(InputError, match="formula with no saved result"):
        totals(tmp_path / "plots.xlsx")


def test_a_column_in_percent_is_not_a_count(sheet):
    with pytest.warns(PydemogWarning, match=r'column "survived": the row of units says "\(%\)"'):
        totals(sheet("site,year,seedlings,survived\n,,(n),(%)\nBG,2006,200,45\nCF,2006,150,30\n"))
