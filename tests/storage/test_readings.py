"""Histories on their way into `clean`, and the tables that come out of it."""

import io
import json
import logging
import random
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import python_calamine
from spelling import spelled

from starclean.kernels.graph.pools import SET_CELL
from starclean.storage.errors import InputError
from starclean.storage.memory.marks import FILLED, FIXED, NO_PLACE, READING, SUSPECT, Judged
from starclean.storage.memory.values import Texts
from starclean.storage.memory.writes import writes_of
from starclean.storage.reading import ordering
from starclean.storage.reading.grids import delimited
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions
from starclean.storage.reading.readings import Readings
from starclean.storage.writing.cleaned import cleaned_tables, write_cleaned
from starclean.storage.writing.sheets import write_workbook

START = int(datetime(2024, 3, 15, 8, tzinfo=UTC).timestamp())
TOA5 = """"TOA5","Mast","CR1000X","4711","CR1000X.Std.06","CPU:mast.CR1X","31337","Hourly"
"TIMESTAMP","RECORD","AirT","RH"
"TS","RN","Deg C","%"
"","","Avg","Smp"
"2024-03-15 08:00:00",0,7.25,81
"2024-03-15 08:01:00",1,"NAN",79
"2024-03-15 08:02:00",2,-9999,74
"""
PLAIN = "sensor,time,t\na,2024-03-15 08:00,1.50\na,2024-03-15 08:01,99\na,2024-03-15 08:02,\n"


@pytest.fixture
def history(tmp_path):
    def readings(*contents, name="t.csv", **options):
        paths = [tmp_path / f"{n or ''}{name}" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Readings(paths, ReadOptions(**options))

    return readings


def cells(readings, **options):
    """Return (seconds, id, attribute, value, place) for each reading."""
    found, texts = [], Texts()
    for batch, places in readings.pieces(**options):
        for write, place in zip(writes_of([batch], texts), places, strict=True):
            name = texts.by_number[write["key"]]
            if write["action"] == SET_CELL and (name in readings.attributes or place == NO_PLACE):
                value = texts.unpack(int(write["kind"]), int(write["bits"]))
                own = texts.by_number[write["vertex"]]
                found.append((int(write["ts"]) / 1e9 - START, own, name, value, int(place)))
    return found


def values(readings, **options):
    return [cell[:4] for cell in cells(readings, **options)]


def marked(readings, changes):
    """`changes` has a quality and a clean value for some of the values that were reported."""
    texts, marks = Texts(), []
    for *_, value, place in sorted(cells(readings, gaps=True), key=lambda cell: cell[-1]):
        if value in changes:
            marks.append(mark := np.zeros(1, READING))
            mark["place"], mark["quality"], mark["reason"] = place, changes[value][0], 1
            mark["clean_kind"], mark["clean_bits"] = texts.pack(changes[value][1])
    return Judged(np.concatenate([np.zeros(0, READING), *marks]), texts, [(), ("jump", "range")])


def test_a_logger_file_is_one_station(history, caplog):
    caplog.set_level(logging.INFO)
    readings = history(TOA5, name="mast.dat", missing=["-9999.0"])
    assert values(readings) == [
        (0, "mast", "AirT", 7.25),
        (0, "mast", "RH", 81),
        (60, "mast", "RH", 79),
        (120, "mast", "RH", 74),
    ]
    gaps = [cell[0] for cell in values(readings, gaps=True) if cell[3] is None]
    assert gaps == [60, 120] and readings.units == {"AirT": "Deg C", "RH": "%"}
    assert (readings.is_tabular, readings.has_edges, readings.total, readings.done) == (1, 0, 3, 3)
    assert "--time TIMESTAMP, as one station" in caplog.text and "taken as UTC" in caplog.text


@pytest.mark.parametrize(
    "table",
    [
        ",Datum,Tijd (UTC),t,Vlinder\n0,2024-03-15,08:00:00,1,a\n1,2024-03-15,08:01:00,2,a\n"
        "2,2024-03-15,08:00:00,3,b\n",
        "timestamp,mote_id,t\n'2024-03-15T08:00:00',a,1\n'2024-03-15T08:01:00',a,2\n"
        "'2024-03-15T08:00:00',b,3\n",
        f"id,device,ts,t\n1,a,{START},1\n2,a,{START + 60},2\n3,b,{START},3\n",
        "#YY,MM,DD,hh,mm,station,t\n2024,03,15,08,00,a,1\n2024,03,15,08,01,a,2\n2024,03,15,08,00,b,3\n",
        '"Date Time, GMT-05:00",sensor,t\n03/15/24 03:00:00 AM,a,1\n03/15/24 03:01:00 AM,a,2\n'
        "03/15/24 03:00:00 AM,b,3\n",
        "created_at,entry_id,node,t\n2024-03-15 08:00:00 UTC,1,a,1\n2024-03-15 08:01:00 UTC,2,a,2\n"
        "2024-03-15 08:00:00 UTC,3,b,3\n",
        "time,site,variable,value\n202403150800,a,t,1\n202403150801,a,t,2\n202403150800,b,t,3\n",
    ],
)
def test_times_and_ids_are_found(history, table):
    readings = history(table)
    assert values(readings) == [(0, "a", "t", 1), (0, "b", "t", 3), (60, "a", "t", 2)]
    assert readings.attributes == ["t"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("date,t\n45366.5,1\n45366.6,2\n", "count of days"),
        ("time,t\n2024-03-15 08:00 CET,1\n", "not a time"),
        ("time,sensor,t\n1,a,1\n1,b,1\n2,a,1\n2,,1\n", "`sensor` is empty"),
    ],
)
def test_an_evident_column_that_cannot_be_read_is_refused(history, table, cause):
    with pytest.raises(InputError, match=cause):
        history(table)


def test_a_column_of_readings_is_no_id(history):
    table = f"ts,sensor,status\n{START},512,ok\n{START + 1},512,ok\n{START + 2},513,low\n"
    assert {cell[1:3] for cell in values(history(table))} == {("t", "sensor"), ("t", "status")}


def test_an_inventory_with_a_date_has_no_readings(history):
    readings = history(
        "id,installed,room\na,2020-01-05,lab\nb,2021-03-04,lab\n", PLAIN, edge=["room"]
    )
    assert [batch.updates for batch in readings.inventory()] == [5] and readings.has_edges
    assert values(readings) == [(0, "a", "t", 1.5), (60, "a", "t", 99)] and readings.is_tabular


def test_each_column_of_a_wide_table_is_a_sensor(history, tmp_path):
    readings = history("Time,Lab,Hall\n2024-03-15 08:00,1,NULL\n2024-03-15 08:01,99,4\n", wide="t")
    assert values(readings) == [(0, "Lab", "t", 1), (60, "Lab", "t", 99), (60, "Hall", "t", 4)]
    write_cleaned(readings, str(tmp_path / "out.csv"), ["t"], marked(readings, {99: (FIXED, 2)}))
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "Time,Lab,Lab_flag,Lab_reported,Hall,Hall_flag,Hall_reported",
        "2024-03-15 08:00,1,good,1,,missing,NULL",
        "2024-03-15 08:01,2,fixed,99,4,good,4",
    ]


def test_updates_are_divided_by_whether_they_have_a_time(history):
    lines = [
        {"op": "vertex", "id": "a", "attrs": {"t": None}, "ts": START + 30},
        [{"op": "edge", "src": "a", "label": "in", "dst": "r"},
         {"op": "vertex", "id": "b", "attrs": {"t": 5}, "ts": START}],
    ]  # fmt: skip
    readings = history(PLAIN, "\n".join(map(json.dumps, lines)))
    assert [
        (ts, name, value, place == NO_PLACE) for ts, name, _, value, place in cells(readings)
    ] == [
        (0, "a", 1.5, False),
        (0, "b", 5, True),
        (30, "a", None, True),
        (60, "a", 99, False),
    ]
    assert [batch.updates for batch in readings.inventory()] == [1]
    assert readings.has_edges and not readings.is_tabular


def test_standard_input_can_be_read_twice(monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(PLAIN.encode())))
    )
    readings = Readings(["-"], ReadOptions())
    assert values(readings) == values(readings) == [(0, "a", "t", 1.5), (60, "a", "t", 99)]


@pytest.mark.parametrize("order", ["time", "newest first", "sensor", "none"])
def test_rows_in_any_order_come_in_order_of_time(history, monkeypatch, tmp_path, order):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 2000)
    monkeypatch.setattr(ordering, "WRITES_A_PIECE", 200)
    r = random.Random(order)
    rows = [(r.randrange(200), f"s{r.randrange(5)}", "t", n + 0.5) for n in range(600)]
    keys = {
        "time": lambda row: row[0],
        "newest first": lambda row: -row[0],
        "sensor": lambda row: row[1::-1],
    }
    rows.sort(key=keys.get(order, lambda _: 0))
    files = [
        "id,ts,t\n" + "".join(f"{name},{START + ts},{value}\n" for ts, name, _, value in some)
        for some in (rows[:400], rows[400:])
    ]
    options = {"time": ["ts"], "label": ["S"]}
    readings = history(*files, **options)
    assert values(readings) == sorted(rows, key=lambda row: row[0])
    pieces = [piece.batch for piece in readings.pieces()]
    times = [set(batch.writes["ts"].tolist()) for batch in pieces]
    assert len(pieces) > 4 and sum(map(len, times)) == len(set().union(*times))
    inputs = Inputs(ReadOptions(**options))
    inputs.by_time = True
    assert spelled(*pieces) == spelled(*inputs.messages(*readings.files))
    write_cleaned(
        readings, f"{tmp_path}/out/", ["t"], marked(readings, {rows[500][3]: (FIXED, -1)})
    )
    lines = (tmp_path / "out/1t.csv").read_text().splitlines()
    assert [n for n, line in enumerate(lines) if ",good," not in line] == [0, 101]
    assert lines[101].endswith(f",-1,fixed,{rows[500][3]}")


def test_a_logger_file_comes_back_as_one(history, tmp_path):
    readings, out = history(TOA5, name="mast.dat"), tmp_path / "out.dat"
    marks = marked(readings, {-9999: (FIXED, None), None: (FILLED, 7.5)})
    write_cleaned(readings, str(out), ["AirT"], marks, reasons=True)
    assert out.read_text().splitlines() == [
        TOA5.splitlines()[0],
        '"TIMESTAMP","RECORD","AirT","AirT_flag","AirT_reported","AirT_rules","RH"',
        '"TS","RN","Deg C","","Deg C","","%"',
        '"","","Avg","","Avg","","Smp"',
        '"2024-03-15 08:00:00",0,7.25,"good",7.25,,81',
        '"2024-03-15 08:01:00",1,7.5,"filled","NAN","jump range",79',
        '"2024-03-15 08:02:00",2,,"fixed",-9999,"jump range",74',
    ]


def test_a_table_keeps_its_dialect_and_its_texts_stay_text(history, tmp_path):
    table = (
        "Süd\r\nZeit;t;t_flag;note\r\n15.03.2024 08:00;1,50;x;=1+1\r\n\r\n"
        '15.03.2024 08:01;99;x;"a;b"\r\n15.03.2024 08:02;-3;x;-\r\n'
    )
    readings = history(table.encode("cp1252"))
    marks = marked(readings, {99: (FIXED, 2.25), -3: (SUSPECT, -3), "-": (FIXED, "@ü")})
    write_cleaned(readings, str(tmp_path / "out.csv"), ["t", "note"], marks)
    assert (tmp_path / "out.csv").read_bytes().decode("cp1252").split("\r\n") == [
        "Süd",
        "Zeit;t;t_flag_2;t_reported_2;t_flag;note;note_flag;note_reported",
        "15.03.2024 08:00;1,50;good;1,50;x;'=1+1;good;'=1+1",
        "",
        '15.03.2024 08:01;2,25;fixed;99;x;"a;b";good;"a;b"',
        "15.03.2024 08:02;-3;suspect;-3;x;'@ü;fixed;-",
        "",
    ]


def test_workbooks_and_parquet(history, tmp_path):
    times = [datetime(2024, 3, 15, 8, minute) for minute in range(3)]
    write_workbook(
        tmp_path / "w.xlsx", {"Log": [["time", "t"], *zip(times, [1.5, 99, None], strict=True)]}
    )
    pq.write_table(
        pa.table({"time": times, "t": pa.array([1.5, 99, None], "float32")}), tmp_path / "p.parquet"
    )
    expected = [[1.5, "good", 1.5], [2.25, "fixed", 99], [None, "missing", None]]
    for readings in (
        history(PLAIN),
        Readings([tmp_path / "w.xlsx"]),
        Readings([tmp_path / "p.parquet"]),
    ):
        for out in "out.xlsx", "out.parquet":
            write_cleaned(
                readings, str(tmp_path / out), ["t"], marked(readings, {99: (FIXED, 2.25)})
            )
        table = pq.read_table(tmp_path / "out.parquet")
        assert [[*row.values()][-3:] for row in table.to_pylist()] == expected
        assert [time.replace(tzinfo=None) for time in table["time"].to_pylist()] == times
        with python_calamine.load_workbook(tmp_path / "out.xlsx") as book:
            rows = book.get_sheet_by_index(0).to_python()
        assert [[cell or None for cell in row[-3:]] for row in rows[1:]] == expected
    assert table["t"].type == pa.float32()


def test_frames_and_arrow_tables_come_back_as_such():
    index = pd.date_range("2024-03-15 09:00", periods=3, freq="min", tz="Europe/Berlin")
    columns = {
        "t": np.float32([1.5, 99, np.nan]),
        "n": [1, 7, 3],
        "k": [4, 8, 4],
        0: [1, "off", 2.5],
    }
    frame = pd.DataFrame(columns, index)
    readings = Readings([frame, pa.table({"ts": [START], "n": pa.array([7], "int8")})])
    assert values(readings)[:2] == [(0, "table1", "t", 1.5), (0, "table1", "n", 1)]
    changes = {99: (FIXED, 2.25), 7: (FIXED, 2), 8: (FIXED, 4.5), "off": (FIXED, 2)}
    found, table = cleaned_tables(readings, ["t", "n", "k", "0"], marked(readings, changes))
    assert found.index.equals(index) and found["t_flag"].tolist() == ["good", "fixed", "missing"]
    clean = pd.DataFrame(
        {
            "t": np.float32([1.5, 2.25, np.nan]),
            "n": [1, 2, 3],
            "k": [4, 4.5, 4],
            0: np.array([1, 2, 2.5], object),
        },
        index,
    )
    pd.testing.assert_frame_equal(found[[*columns]], clean)
    pd.testing.assert_frame_equal(
        found[[f"{name}_reported" for name in columns]].set_axis(frame.columns, axis=1), frame
    )
    assert table.to_pylist() == [{"ts": START, "n": 2, "n_flag": "fixed", "n_reported": 7}]
    assert table["n"].type == pa.int8()


@pytest.mark.parametrize(
    ("out", "cause"), [("o.csv", "name a folder"), ("t.csv", "overwrite"), ("o.doc", "must end in")]
)
def test_an_output_that_cannot_be_is_refused(history, tmp_path, out, cause):
    readings = history(PLAIN, PLAIN)
    with pytest.raises(InputError, match=cause):
        write_cleaned(readings, str(tmp_path / out), ["t"], marked(readings, {}))
