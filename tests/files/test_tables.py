from decimal import Decimal

import pytest

from streamfair.engine import Engine, Rejected
from streamfair.errors import BadInput
from streamfair.files.numbers import readings
from tests.support.files import read

TWO = ("a1", "a2")


@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        ("5.5", "5.5", None),
        ("5,5", None, "5.5"),
        ("1.234", "1.234", "1234"),
        ("1,234", "1234", "1.234"),
        ("0,125", None, "0.125"),
        ("1234.567", "1234.567", None),
        ("1,234,567", "1234567", None),
        ("1,23,456.5", "123456.5", None),
        ("1 234", "1234", "1234"),
        ("\u22121.234,5", None, "-1234.5"),
        ("+.5", "0.5", None),
        ("1,234E+03", None, "1.234E+03"),
        *((cell, None, None) for cell in ["1,2,3", "12 34", "1.2.2024", ".", "-", "e5", "5%"]),
    ],
)
def test_the_readings_of_a_cell(cell, with_point, with_comma):
    assert (readings(cell).get("."), readings(cell).get(",")) == (with_point, with_comma)


@pytest.mark.parametrize(
    ("table", "options", "values"),
    [
        ("item,value\nx,1.234\n", {}, ["1.234"]),
        ("item;value\nx;1.234\ny;7\nz;2,5\n", {}, ["1234", "7", "2.5"]),
        ("item;value\nx;1.234\ny;7\nz;2.5\n", {}, ["1.234", "7", "2.5"]),
        ("item;value\nx;1.234\n", {"decimal": ","}, ["1234"]),
        ("item,value\nx,1.234\n", {"decimal": ","}, ["1234"]),
        ("item;value\nx;1,234\n", {"decimal": "."}, ["1234"]),
        (f"item,value\nx,{'9' * 40}\ny,007\nz,0.{'1' * 30}", {}, ["9" * 40, "7", "0." + "1" * 30]),
    ],
)
def test_values_keep_their_digits_and_follow_the_files_decimal_mark(
    tmp_path, table, options, values
):
    found = read(tmp_path, table, agents=TWO, **options)
    assert [Decimal(event["value"]) for event in found.events[1:]] == list(map(Decimal, values))
    engine = Engine()
    assert all(engine.apply(data)[1] for data in found.data)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("item;a\nx;7\ny;1.234\n", r"line 3: '1.234' is 1.234 with --decimal point and 1234"),
        ('item,a\nx,"1,234"\n', "line 2: '1,234' is 1234 with"),
        ('item,a\nx,1.200\ny,"2,5"\n', r"line 2: .* both decimal marks \('2,5' on line 3"),
        ("item,a,b\nx,1,2\ny,3,5,4\n", "line 3: .* has more; .* decimal comma"),
        ("item,a,b,\nx,3,5,4\n", "line 2: .* has more"),
        ("item,a,b\nx,1,2\ny,3", "line 3: the header has 3 columns, but this row has 2"),
        ('item,a,notes\nx,1,"oh\ny,2,\n', "line 2: a quote"),
        ("title\nitem,a,a\nx,1,2\n", "line 2: column 2 shares its name"),
        ("item,a,,b\nx,1,2,3\n", "line 1: column 3 has numbers but no name"),
        ("item,a,Item\nx,1,2\n", "line 1: .* exactly one column called 'item'"),
        ("item,day,town\nx,Mon,Ely\ny,Tue,Rye\n", "line 1: no column besides 'item' holds numbers"),
        ("\nana,bo\n1,2\n", "line 2: 'ana,bo' is neither a JSON event nor a header"),
        ("item,value\nx,1\n", "line 1: .* pass --agents"),
        ("item,agent\nx,a\n", "line 1: .* needs a 'value'"),
        ("item,agent,value\nx,a,1\ny,a,1\nx,a,2\n", "line 4: 'a' values 'x' at '2' here"),
        ("item,agent,value\nx,a,1\n,b,1\n", "line 3: the item is blank"),
        ("item,agent,value\nx,Ana,1\ny,ana.,1\n", "line 3: is 'ana.' the agent 'Ana' of line 2"),
        ("item,a\nx,1\nŁódź,2\n".encode("cp1250"), "line 3: this is not UTF-8.*--encoding"),
        ("item,a\nдля,2\n".encode("cp1251"), "line 2: this is not UTF-8"),
        ("item,a\nBär,2\n".encode("mac-roman"), "line 2: this is not UTF-8"),
    ],
)
def test_doubt_is_an_error_with_the_line_and_the_cause(tmp_path, table, message):
    with pytest.raises(BadInput, match=f"input, {message}"):
        read(tmp_path, table)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1250", "Łódź"), ("cp1251", "дом"), ("shift_jis", "表"), ("gbk", "观")],
)
def test_a_code_page_can_be_named(tmp_path, encoding, name):
    found = read(tmp_path, f"item,a\n{name},2\n".encode(encoding), encoding=encoding)
    assert found.events[1]["item"] == name


@pytest.mark.parametrize("cell", ["abc", "n/a", "#DIV/0!", "NaN", "-4", "$5", "1,2,3"])
@pytest.mark.parametrize("after", ["", "y;1;2\n"])
def test_a_bad_cell_spoils_only_its_own_event(tmp_path, cell, after):
    opening, spoilt, *rest = read(tmp_path, f"item;a;b\nx;1;{cell}\n{after}").data
    engine = Engine()
    engine.apply(opening)
    with pytest.raises(Rejected, match="_value"):
        engine.apply(spoilt)
    assert [bool(engine.apply(data)[1]) for data in rest] == [True] * bool(after)


def test_lines_count_titles_blank_rows_and_line_breaks_in_cells(tmp_path):
    found = read(tmp_path, 'Title\n\nitem,a\n"two\nlines",1\n\nz,2\n')
    assert found.lines == [3, 4, 7]
    assert found.events[1]["item"] == "two\nlines"


def test_blank_cells_are_zero_and_an_agent_may_have_only_those(tmp_path):
    opening, item = read(tmp_path, "item,a,b,c\nx,,2,\n").events
    assert (opening["agents"], item["values"]) == (["a", "b", "c"], {"b": 2})


@pytest.mark.parametrize(
    ("table", "note"),
    [
        ("x,1\nitem,a\ny,2\n", "line 2: this is the header"),
        ("item,a\nx,1\nSum,1\n", "line 3: the last row, 'Sum', is left out"),
        ("item,a\nSum,1\nx,1\n", "line 2: 'Sum' is not the last row, so it is kept"),
        ("item,a,Ort\nx,1,\ny,1,Ulm\nz,1,Hof\n", "line 1: left out, for holding no numbers: 'Ort'"),
        ("item,a\nx,1\nSource: the CRM,\n", "line 3: 'Source: the CRM' has no values"),
        (b"item,a\ncaf\xe9,1\nZo\xeb,1\n", "line 2: not UTF-8, so read as Windows text: 'café,1'"),
    ],
)
def test_nothing_is_left_out_or_assumed_in_silence(tmp_path, table, note):
    (found,) = read(tmp_path, table).notes
    assert note in found


WIDE = "item,Ana,Bo,Cy\nx,1,2,3\n"
LONG = "item,agent,value\nx,Ana,1\nx,Bo,2\nx,Cy,3\n"


@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize(
    ("asked", "values"), [(("cy", "Ana"), {"cy": 3, "Ana": 1}), (TWO, {"Ana": 1, "Bo": 2})]
)
def test_agents_picks_by_name_or_takes_the_first_so_many(tmp_path, table, asked, values):
    opening, item = read(tmp_path, table, agents=asked).events
    assert (opening["agents"], item["values"]) == (list(values), values)


@pytest.mark.parametrize(
    ("table", "asked", "message"),
    [
        (WIDE, ("Ana", "Di"), "names 'Di', but the columns are Ana, Bo, Cy"),
        (WIDE, ("a1", "a2", "a3", "a4"), "asks for 4 agents, but the table has 3"),
        (LONG, ("Di",), "names none of Ana, Bo, Cy"),
    ],
)
def test_agents_that_the_table_lacks(tmp_path, table, asked, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, table, agents=asked)


def test_the_rows_of_a_long_table_may_come_in_any_order(tmp_path):
    found = read(tmp_path, "value,agent,item\n1,b,y\n2,b,x\n3,a,x\n1,b,y\n4,a,y\n,c,x\n")
    assert found.lines == [2, 2, 3]
    assert found.events == [
        {"type": "open", "agents": ["b", "a", "c"]},
        {"item": "y", "values": {"b": 1, "a": 4}},
        {"item": "x", "values": {"b": 2, "a": 3}},
    ]


def test_pool_and_wanted_by_columns(tmp_path):
    table = 'pool,item,value,wanted_by\np,x,1,"a1, a2"\n,x,2,\np,y,3,a2\n'
    opening = {"type": "open", "agents": list(TWO), "allocator": "layers"}
    assert read(tmp_path, table, agents=TWO, pool="q", allocator="layers").events == [
        {**opening, "pool": "p"},
        {"pool": "p", "item": "x", "value": 1, "wanted_by": ["a1", "a2"]},
        {**opening, "pool": "q"},
        {"pool": "q", "item": "x", "value": 2},
        {"pool": "p", "item": "y", "value": 3, "wanted_by": ["a2"]},
    ]


@pytest.mark.parametrize("odd", ["1.5e-07", "2.50E+01", "1.234", "-3", "", "1 000", "1e400", "007"])
def test_a_long_row_is_read_as_its_cells_are_one_by_one(tmp_path, odd):
    names, cells = [f"r{at}%}}" for at in range(10)], ["0.25"] * 9
    table = f"item,{','.join(names)}\nx,0.5,{','.join(cells)}\ny,{odd},{','.join(cells)}\n"
    alone = read(tmp_path, f"item,r0%}},r1%}}\nx,0.5,0.25\ny,{odd},\n", allocator="match").values[
        "y"
    ]
    whole = read(tmp_path, table, allocator="match", copies=2).values["y"]
    assert whole == alone | dict.fromkeys(names[1:], Decimal("0.25"))
