"""The `recording` model, and the reader of data files behind it."""

import json
import math
import shutil

import pytest

from loopwright.core.data import DataError, Hints, read_data
from loopwright.engine import Simulation
from loopwright.plantfile import PlantFileError, load
from support import BAD, GOOD, RACK, ROOT, UNCERTAIN, flow, read_csv, text_of

TIMES, VALUES = [0, 30, 60, 150], [1234.5, -0.25, 7, 1000]
NUMBERS = ["1234.5", "-0.25", "7", "1000"]
COMMAS = ["1.234,5", "-0,25", "7", "1.000"]


def table(times=TIMES, values=NUMBERS, head="time,flow", separator=",", end="\n"):
    rows = [f"{time}{separator}{value}" for time, value in zip(times, values, strict=True)]
    return end.join([head] * bool(head) + rows) + end


def stamps(before, after, *clocks):
    clocks = clocks or ("23:59:00", "23:59:30", "00:00:00", "00:01:30")
    return [day + clock for day, clock in zip([before, before, after, after], clocks, strict=True)]


def read(tmp_path, text, column="flow", **hints):
    (tmp_path / "data").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_data(tmp_path / "data", [column], Hints(**hints))


SPELLINGS = {
    "clean": table(),
    "mark and CRLF": table(end="\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": table(head="time\tflow", separator="\t").encode("utf-16"),
    "Windows-1252": table(head="time,Flow (m³/h)").encode("cp1252"),
    "semicolons and decimal commas": table(values=COMMAS, head="Zeit;flow", separator=";"),
    "quoted decimal commas": table(values=[f'"{one}"' for one in COMMAS]),
    "thousands": table(values=['"1,234.5"', "\N{MINUS SIGN}0.25", "7", '"1,000"']),
    "spaces": table(head="time (s)   flow", separator="    "),
    "spaces and decimal commas": table(values=COMMAS, head="time flow", separator=" "),
    "titles, units and blank rows": table(head="Plant 4,\nExported,2024-03-13\n\ntime,flow\ns,t/h", end="\n,\n"),
    "minutes in the row of units": table([0, 0.5, 1, 2.5], head="time,flow\nmin,t/h"),
    "milliseconds in the name": table([5, 30005, 60005, 150005], head="t_ms,flow"),
    "microseconds": table([one * 10**6 for one in TIMES], head="time [\N{MICRO SIGN}s],flow"),
    "a unit inside the name": table([0, 0.5, 1, 2.5], head="Elapsed minutes since start,flow"),
    "a unit before more words": table([0, 0.5, 1, 2.5], head="Time (min) since start,flow"),
    "the time of day in seconds": table([3600 + one for one in TIMES], head="Time of day,flow"),
    "a zone in place of a unit": table([1710374340 + one for one in TIMES], head="time (UTC),flow"),
    "the end of a century": table(stamps("31/12/99 ", "01/01/00 ")),
    "epoch seconds": table([1710374340 + one for one in TIMES]),
    "epoch milliseconds": table([(1710374340 + one) * 1000 for one in TIMES]),
    "an index before the time": table([f"{row},{one}" for row, one in enumerate(TIMES)], head=",time,flow"),
    "descending": table(TIMES[::-1], NUMBERS[::-1]),
    "ISO": table(stamps("2024-02-29T", "2024-03-01T")),
    "a change of zone": table(stamps("2024-10-27T", "2024-10-27T", "02:59:00+02:00", "02:59:30+02:00", "02:00:00+01:00", "01:01:30Z")),
    "dotted": table(stamps("01.02.2024 ", "02.02.2024 ")),
    "month first": table(stamps("3/13/24 ", "3/14/24 ", "11:59 PM", "11:59:30 PM", "12:00 AM", "12:01:30 AM")),
    "day first": table(stamps("31/12/2024 ", "01/01/2025 ")),
    "named months": table(stamps("29-Feb-24 ", "01-Mar-24 ")),
    "two columns": table(stamps("2024-03-13,", "2024-03-14,"), head="Date,Time,flow"),
    "two columns between spaces": table(stamps("2024-03-13 ", "2024-03-14 "), head="Date Time flow", separator=" "),
    "no date": table(stamps("", "")),
}  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same(tmp_path, spelling):
    data = read(tmp_path, SPELLINGS[spelling])
    assert (list(data.times), list(data.columns[0]), data.notes) == (TIMES, VALUES, [])


def test_a_file_with_no_heading_or_no_time(tmp_path):
    data = read(tmp_path, "A title\n" + table([f"{one},9" for one in TIMES], head=""), 3)
    assert (list(data.times), list(data.columns[0])) == (TIMES, VALUES)
    data = read(tmp_path, "flow\n" + "\n".join(NUMBERS), period=4)
    assert (list(data.times), list(data.columns[0])) == ([0, 4, 8, 12], VALUES)


def test_a_title_gives_no_unit_of_time(tmp_path):
    data = read(tmp_path, "Tonnes per hour\n" + table([f"{one},9" for one in TIMES], head=""), 3)
    assert list(data.times) == TIMES


@pytest.mark.parametrize(
    ("text", "hints"),
    [
        ("flow,time\nt/h,s\nNaN,0\nBad,1\n3.5,2\n4,3\n", {}),
        ("tag,time,flow\nA,10:00:00,\nA,10:00:01,Bad\nA,10:00:02,3.5\nA,10:00:03,4\n", {}),
        ("flow\nt/h\nNaN\nBad\n3.5\n4\n", {"period": 1}),
        ("flow\n\nNaN\n\nBad\n\n3.5\n\n4\n\n", {"period": 1}),
        ("flow\nNaN\nBad\n3,5\n4\n", {"period": 1, "decimal": "comma"}),
    ],
)
def test_bad_cells_at_the_start_keep_their_time(tmp_path, text, hints):
    data = read(tmp_path, text, **hints)
    assert (list(data.times), str(list(data.columns[0]))) == ([0, 1, 2, 3], "[nan, nan, 3.5, 4.0]")


def test_decimal_commas_in_a_lone_column_are_no_separators(tmp_path):
    assert list(read(tmp_path, "1,5\n2,25\n", 1, period=1, decimal="comma").columns[0]) == [1.5, 2.25]


def test_a_blank_row_is_refused_where_rows_are_counted_for_time(tmp_path):
    with pytest.raises(DataError, match="write NaN in it") as caught:
        read(tmp_path, "flow\n1\n2\n\n4\n", period=1)
    assert caught.value.line == 4
    assert list(read(tmp_path, "flow\n1\n2\nflow\n3\n\n", period=1).columns[0]) == [1, 2, 3]


def test_several_tags_in_one_column_are_warned_of(tmp_path):
    (note,) = read(tmp_path, "tag,time,flow\nA,0,1\nB,0,50\nA,1,2\nB,1,51\n").notes
    assert note.startswith("2 row(s) have the time of the next but another value (first at line 2)")
    assert read(tmp_path, table([0, 0, 1], [1, 1, 2])).notes == []


def test_what_is_left_out_is_said(tmp_path):
    data = read(tmp_path, table([0, 60, "total", 30, 90], ["NULL", "2", "3", "1", "inf"]))
    assert (list(data.times), str(list(data.columns[0]))) == ([0, 30, 60, 90], "[nan, 1.0, 2.0, nan]")
    assert data.notes == [
        "1 row(s) with no time are left out (first at line 4: total)",
        "2 cell(s) of flow have no number, and are bad (first at line 2: NULL)",
        "1 row(s) were out of order, and are sorted (as at line 5)",
    ]


@pytest.mark.parametrize(
    ("text", "option", "answer", "times", "value"),
    [
        (table(["01/02/2024", "01/03/2024"], [1, 2]), "dates", "month-first", [0, 86400], 1),
        (table(["01/02/2024", "01/03/2024"], [1, 2]), "dates", "day-first", [0, 29 * 86400], 1),
        (table([0, 1], ["1,500", "2"], "time;flow", ";"), "decimal", "comma", [0, 1], 1.5),
        (table([0, 1], ["1,500", "2"], "time;flow", ";"), "decimal", "point", [0, 1], 1500),
        (table([45364.5, 45364.53125], [1, 2]), "time_unit", 86400, [0, 2700], 1),
        (table([45364, 45365], [1, 2], "Date,flow"), "time_unit", 86400, [0, 86400], 1),
        (table([0, 5], [1, 2], "time (m),flow"), "time_unit", 60, [0, 300], 1),
        (table([0, 5], [1, 2], "time (10 min),flow"), "time_unit", 600, [0, 3000], 1),
        (table([0, 5], [1, 2], "time,flow\nticks,t/h"), "time_unit", 2, [0, 10], 1),
        (table([0, 1], ["1.002", "987"], "time;flow", ";"), "decimal", "comma", [0, 1], 1002),
        (table(["24/03/13", "24/03/14"], [1, 2]), "dates", "day-first", [0, 365 * 86400], 1),
        (table([3, 5], [1, 2], "x,flow"), "time", "x", [0, 2], 1),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(tmp_path, text, option, answer, times, value):
    with pytest.raises(DataError) as caught:
        read(tmp_path, text)
    data = read(tmp_path, text, **{option: answer})
    assert (caught.value.option, list(data.times), data.columns[0][0]) == (option, times, value)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (table(values=COMMAS), 2, "3 cells, for 2 columns"),
        (table([*range(10), *range(2, 12)], [1] * 20), 12, "the time goes back here"),
        (table(head="time,flaw"), 1, "did you mean flaw?"),
        (table([f"{one},1" for one in TIMES], head="time,flow,flow"), 1, "give 2 or 3"),
        (table(["2024-02-28", "2024-02-30"], [1, 2]), 3, "is no date"),
        (table(range(40), ['"1', *[1] * 39]), 2, "never closed"),
        (table(values=["Bad"] * 4), 0, "flow has no number"),
        (table([20240313140500, 20240313140600], [1, 2]), 2, "may be a date"),
        (table([20240331, 20240401], [1, 2]), 2, "may be a date"),
        (table([0, 1e308], [1, 2]), 3, "span centuries"),
        ("time flow level\n0 1 50\n1   51\n2 3 52\n", 3, "2 cells, for 3 columns"),
        ("time tank level flow heat\n0 50 1 20\n1 51 2 21\n", 2, "4 cells, for 5 columns"),
        ("time,flow,level\n0,1,50\n1,2,50\ntime,level,flow\n5,70,3\n", 4, "named again"),
        ("flow,x,time\n1,2\n3,4\n", 0, "most rows have no time"),
        ("flow,x\n1,2,10:00\n", 1, "no column is clearly the time"),
        (b"PK\x03\x04", 0, "save the table as CSV"),
        (b"", 0, "no row with a number"),
    ],
)
def test_a_file_that_cannot_be_read_for_sure(tmp_path, text, line, words):
    with pytest.raises(DataError, match=words) as caught:
        read(tmp_path, text)
    assert caught.value.line == line


def plant_with(tmp_path, text, *parts, **keys):
    (tmp_path / "data.csv").write_text(text)
    model = {"type": "recording", "file": "data.csv", "column": "flow", "ports": {"out": "PV"}} | keys
    tank = {"type": "transfer-function", "gain": 1, "lags": ["10s"], "ports": {"in": "PV"}}
    sections = f"models: {flow({'r': model, 'tank': tank})}", "scenarios: {s: {duration: 8s}}"
    (tmp_path / "plant.yaml").write_text(text_of(*parts, *sections))
    return tmp_path / "plant.yaml"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, [1, 1, 5, None, 3, None, None, None, None]),
        ({"between": "line", "end": "hold"}, [1, 3, 5, None, 3, 3, 3, 3, 3]),
        ({"end": "repeat", "start": "2s"}, [5, None, 3, 1, 1, 5, None, 3, 1]),
    ],
)
def test_it_plays_the_column(tmp_path, keys, expected):
    simulation = Simulation(load(plant_with(tmp_path, table([0, 2, 3, 4], [1, 5, "", 3]), **keys)), "s")
    tag = simulation.signals["PV"]
    assert [None if tag.quality is BAD else tag.value for _ in simulation] == expected


@pytest.mark.parametrize(
    ("kind", "port", "output", "value"),
    [
        ("crusher-plant", "headfeed", "level_c", 320),
        ("grinding-circuit", "ore", "sump_level", 65),
        ("karr-column", "ud", "holdup", 1.4),
        ("gas-absorber", "water", "x1", 0.4),
        ("regrind-mill", "feed", "surface", 9000),
    ],
)
def test_a_plant_is_uncertain_only_while_it_is_fed_a_bad_cell(tmp_path, kind, port, output, value):
    (tmp_path / "data.csv").write_text(table([0, 1, 2], [value, "", value]))
    source = {"type": "recording", "file": "data.csv", "column": "flow", "ports": {"out": "F"}}
    models = {"r": source, "m": {"type": kind, "ports": {port: "F"}}}
    (tmp_path / "plant.yaml").write_text(text_of(f"models: {flow(models)}", "scenarios: {s: {duration: 2s}}"))
    simulation = Simulation(load(tmp_path / "plant.yaml"), "s")
    assert [simulation.signals[f"m.{output}"].quality for _ in simulation] == [GOOD, UNCERTAIN, GOOD]


def test_it_drives_another_model(tmp_path):
    simulation = Simulation(load(plant_with(tmp_path, table([0, 3, 20], [0, 2, 2]))), "s")
    simulation.finish()
    assert simulation.signals["tank.out"].value == pytest.approx(2 * (1 - math.exp(-0.5)))


def test_a_model_is_uncertain_while_it_is_fed_a_bad_value(tmp_path):
    simulation = Simulation(load(plant_with(tmp_path, table([0, 3, 5, 20], [0, "", 2, 2]))), "s")
    assert [now for now in simulation if str(simulation.signals["tank.out"].quality) != "good"] == [3, 4]


def test_check_reads_the_file_and_run_does_not(tmp_path, processes):
    path = plant_with(tmp_path, table(head="time,flaw"), RACK)
    done = processes.run("check", path)
    assert done.returncode == 2
    assert "models.r.column: data.csv:1: there is no column flow; did you mean flaw?" in done.out
    (tmp_path / "data.csv").unlink()
    assert load(path).check_for("run") == []
    with pytest.raises(PlantFileError, match=r"cannot read data\.csv: No such file"):
        load(path).check_for("hil")


def test_no_output_may_overwrite_it(tmp_path, processes):
    done = processes.run("sim", plant_with(tmp_path, table()), "--csv", "data.csv")
    assert (done.returncode, (tmp_path / "data.csv").read_text()) == (2, table())


def test_a_history_export_plays_through_modbus(tmp_path, processes):
    state = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "state")
    exported = processes.run("history", "TIC1.sp", "--state", state).out
    path = plant_with(tmp_path, exported, RACK, column="TIC1.sp", start="10s")
    done = processes.run("hil", path, "--duration", "1s", "--csv", "out.csv", "--json")
    assert json.loads(done.out)["tasks"]["main"]["scans"]
    assert {row["PV"] for row in read_csv(tmp_path / "out.csv")} - {""} == {"55.0"}
