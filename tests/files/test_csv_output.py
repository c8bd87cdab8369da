import csv
import io

import pytest

from streamfair.files import write_csv


def written(*rows):
    out = io.StringIO(newline="")
    write_csv(rows, out)
    return out.getvalue()


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "\tx", "\uff1d1"])
def test_text_that_would_start_a_formula_gets_an_apostrophe(text):
    assert list(csv.reader([written([text, "b"])])) == [["'" + text, "b"]]


@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whatever_separator_the_spreadsheet_expects(separator):
    text = written(["x", "a;=1+1", "a\t=1+1", "a\r=1+1", "a,=1+1"])
    cells = [
        c for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) for c in row
    ]
    assert not any(cell.startswith("=") for cell in cells)


def test_other_cells_are_left_alone():
    assert written(["a-b", 'say "hi", bo', -5, None], ["Zoë", "a\rb"]) == (
        'a-b,"say ""hi"", bo",-5,\nZoë,"a\rb"\n'
    )
