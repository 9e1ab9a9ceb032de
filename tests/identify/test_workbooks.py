"""The reader, on workbooks and on the export of `history`."""

from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from loopwright.core.data import DataError, Hints, read_data

SECONDS, VALUES = [0, 30.5, 60, 150], [1.002, -0.25, 987, 1e-7]
STAMPS = [datetime(2024, 3, 13, 23, 59) + timedelta(seconds=one) for one in SECONDS]


def book(path, **sheets):
    made = openpyxl.Workbook()  # its first sheet stays empty
    for name, rows in sheets.items():
        sheet = made.create_sheet(name)
        for row in rows:
            sheet.append(row)
    made.save(path / "data.xlsx")
    return path / "data.xlsx"


@pytest.mark.parametrize(
    ("heading", "clocks"),
    [
        (["time"], [[one] for one in SECONDS]),
        (["when"], [[one] for one in STAMPS]),
        (["when"], [[str(one)] for one in STAMPS]),
        (["day", "clock"], [[one.date(), one.time()] for one in STAMPS]),
        (["elapsed"], [[timedelta(days=1, seconds=one - 60)] for one in SECONDS]),
    ],
)
def test_every_kind_of_time_cell_gives_the_same(tmp_path, heading, clocks):
    rows = [
        ["Plant 4"],
        [],
        [*heading, "flow"],
        *([*at, one] for at, one in zip(clocks, VALUES, strict=True)),
    ]
    data = read_data(book(tmp_path, log=rows), ["flow"])
    assert (list(data.times), list(data.columns[0]), data.notes) == (SECONDS, VALUES, [])


def test_text_errors_and_unworked_formulas_among_numbers(tmp_path):
    cells = [1.5, "2,5", "#N/A", "=B2*2", None]
    data = read_data(book(tmp_path, log=[["time", "flow"], *enumerate(cells)]), ["flow"])
    assert str(list(data.columns[0])) == "[1.5, 2.5, nan, nan, nan]"
    assert data.notes == ["3 cell(s) of flow have no number, and are bad (first at line 4: #N/A)"]


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = book(tmp_path, may=[[date(2024, 5, 1), 1]], june=[[time(1), 2]])
    for name, words in ((None, "name one of may, june"), ("jun", "no sheet jun")):
        with pytest.raises(DataError, match=words) as caught:
            read_data(path, [2], Hints(sheet=name))
        assert caught.value.option == "sheet"
    assert list(read_data(path, [2], Hints(sheet="june")).columns[0]) == [2]
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(DataError, match="damaged"):
        read_data(path, [2])


def test_the_history_of_a_simulation_that_was_sped_up_has_two_clocks(tmp_path):
    def history(speed):
        rows = [f"2024-03-13T10:00:0{row}.000+00:00,{speed * row},{row},good" for row in (0, 1, 3)]
        rows.insert(2, "2024-03-13T10:00:02.000+00:00,,,gap")
        (tmp_path / "h.csv").write_text("\n".join(["time,plant_time,TT1,TT1:quality", *rows]))
        return tmp_path / "h.csv"

    assert str(list(read_data(history(1), ["TT1"]).columns[0])) == "[0.0, 1.0, nan, 3.0]"
    with pytest.raises(DataError, match="20 times as fast"):
        read_data(history(20), ["TT1"])
    assert list(read_data(history(20), ["TT1"], Hints(time="plant_time")).times) == [0, 20, 60]
