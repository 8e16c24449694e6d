"""Files as loggers and other programs write them, and files beyond the limits."""

import gzip
import json
import os
import sys
from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from typer.testing import CliRunner

from starclean.daemon import cli
from starclean.daemon.config import read_config
from starclean.pipeline import parse_rules
from starclean.storage import files
from starclean.storage.errors import InputError
from starclean.storage.messages.timestamps import to_nanoseconds
from starclean.storage.reading import json_lines
from starclean.storage.reading.grids import delimited, workbooks
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions

START = int(datetime(2024, 3, 15, 8, tzinfo=UTC).timestamp())
ROWS = "2024-03-15 08:00,21.5\n2024-03-15 08:01,22\n"
TOA5 = '"TOA5","M","CR6","4","Std","CPU:m","3","T"\n"at","{}"\n"TS","Deg C"\n"","Avg"\n'
INFLUX = """#group,false,false,false,false,true,true
#datatype,string,long,dateTime:RFC3339,double,string,string
#default,_result,,,,,
,result,table,_time,_value,_field,sensor
,,0,2024-03-15T08:00:00Z,21.5,t,a
,,1,2024-03-15T08:00:00.123456789Z,45,rh,a

#group,false,false,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,string,string,string,string
#default,_result,,,,,,
,result,table,_time,_value,_field,room,sensor
,,2,2024-03-15T08:00:00Z,on,fan,lab,b
"""
RECORDS = [{"at": "2024-03-15 08:00", "t": 21.5}, {"at": "2024-03-15 08:01", "t": 22}]
RANGE = "rule r match (s) then s.t between 0 and 50"


@pytest.fixture
def read(tmp_path):
    def updates(content, name="t.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        inputs = Inputs(ReadOptions(**options))
        return [update for message in inputs.updates(tmp_path / name) for update in message]

    return updates


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(name, rules, table, options=""):
        (tmp_path / "r.rules").write_text(rules)
        (tmp_path / "t.csv").write_text(table)
        arguments = [name, "r.rules", "t.csv", *options.split()]
        return CliRunner().invoke(cli.app, arguments, catch_exceptions=False)

    return run


def series(updates, name="t"):
    return [(update["ts"] - START, update["attrs"].get(name)) for update in updates]


@pytest.mark.parametrize(
    "content",
    [
        TOA5.format("t") + ROWS,
        (TOA5.format("t") + ROWS).replace('"', "").replace(",", ";").replace("\n", "\r\n\r\n"),
        "".join(TOA5.format("t") + row for row in ROWS.splitlines(keepends=True)),
        *(
            f"at,t\n{units}\n{ROWS}"
            for units in (",°C", "UTC,grad", "[-],[degC]", ",-", "TS,V\n,Avg")
        ),
        f"# Site: a, b\n# Height: 2 m, 3 m\n# More: 1, 2\nat,t\n{ROWS}",
        f"#at,t\n{ROWS}".replace("#at", "#n,at").replace("\n2", "\n1,2"),
        f"# USGS\n#\nat\tt\n20d\t14n\n{ROWS.replace(',', chr(9))}",
        "at,t\n'2024-03-15T08:00:00',21.5 °C\n'2024-03-15T08:01:00',22°C\n",
        "at,t\n2024-03-15 09:00:00 +0100 UTC,21.5\n2024-03-15 08:01:00+00,+22\n",
        "at t n\n202403150800   21.5 1\n202403150801     22 2\n",
        "at#t\n" + ROWS.replace(",", "#"),
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=2).encode("utf-16"),
        json.dumps([RECORDS[:1], RECORDS[1:]]),
        json.dumps({"channel": {"id": 1}, "feeds": RECORDS}, indent=1),
        "\n".join(map(json.dumps, RECORDS)),
        "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    ],
    ids=lambda _: "",
)
def test_a_history_as_programs_export_it(read, content):
    assert series(read(content, time=["at"], zone="UTC")) == [(0, 21.5), (60, 22)]


@pytest.mark.parametrize(
    ("table", "columns"),
    [
        ("D,T,t\n15.03.2024,8:00,21.5\n15.03.2024,8:01:00 AM,22\n", "T D"),
        ("D,T,t\n20240315,09:00+01:00,21.5\n20240315,08:01Z,22\n", "D T"),
        (
            "#Y M D h m t\n#yr mo dy hr mn degC\n2024 03 15 08 00 21.5\n2024 03 15 08 01 22\n",
            "#Y M D h m",
        ),
    ],
)
def test_a_time_in_several_columns(read, table, columns):
    assert series(read(table, time=columns.split(), zone="UTC")) == [(0, 21.5), (60, 22)]


def test_a_word_in_the_first_row_is_no_unit(read):
    for word in "error", "C", "n/a":
        assert [u["attrs"]["t"] for u in read(f"id,t\na,{word}\nb,1\nc,2\n")] == [word, 1, 2]


def test_a_row_that_names_groups_is_no_header(read):
    assert read("When,Air,\nday,t,rh\n2024-03-15,1,2\n")[0]["attrs"]["rh"] == 2


def test_a_logger_whose_program_changed(read):
    text = f"{TOA5.format('t')}{ROWS}{TOA5.format('rh')}2024-03-15 08:02,NAN\n2024-03-15 24:00,80\n"
    updates = read(text, "m.dat", time=["at"], zone="UTC")
    assert [update["attrs"] for update in updates] == [{"t": 21.5}, {"t": 22}, {}, {"rh": 80}]
    assert updates[-1]["ts"] == START + 16 * 3600


def test_influxdb(read):
    updates = read(INFLUX, id=["sensor"], time=["_time"])
    assert [(u["id"], to_nanoseconds(u["ts"]) - START * 10**9, u["attrs"]) for u in updates] == [
        ("a", 0, {"table": 0, "sensor": "a", "t": 21.5}),
        ("a", 123456789, {"table": 1, "sensor": "a", "rh": 45}),
        ("b", 0, {"table": 2, "sensor": "b", "room": "lab", "fan": "on"}),
    ]
    [update] = read("".join(INFLUX.splitlines(keepends=True)[:5]), id=["sensor"])
    assert update["attrs"]["_value"] == update["attrs"]["t"] == 21.5


def test_numbers_and_states_in_one_column(read):
    rows = "a,1.5,101,1\na,2,101,2\nb,on,lab,1\nb,off,lab,2\nb,unavailable,lab,3\n"
    for name, ids in ("state", "entity_id"), ("reading", "id"):
        updates = read(f"{ids},{name},room,ts\n{rows}", id=[ids], time=["ts"])
        assert [u["attrs"][name] for u in updates] == [1.5, 2, "on", "off", "unavailable"]
        assert updates[0]["attrs"]["room"] == "101"


def test_several_units_in_a_column_are_pointed_out(read, caplog):
    assert read("id,p\na,900 W\nb,1.2 kW\n")[0]["attrs"] == {"p": "900 W"}
    assert "several units: kW, W" in caplog.text


@pytest.mark.parametrize("step", [30, 60])
@pytest.mark.parametrize("order", ["time", "newest first", "sensor"])
def test_the_hour_that_comes_twice(read, monkeypatch, caplog, step, order):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 60)
    monkeypatch.setattr(delimited, "_BYTES_A_COLUMN", 1)
    first = int(datetime(2024, 10, 26, 23, tzinfo=UTC).timestamp())
    rows = [(name, first + 60 * minute) for minute in range(0, 240, step) for name in "ab"]
    rows = {"time": rows, "newest first": rows[::-1], "sensor": sorted(rows)}[order]
    local = [
        (n, datetime.fromtimestamp(ts + 3600 * (1 + (ts < first + 7200)), UTC)) for n, ts in rows
    ]
    table = "id,at\n" + "".join(f"{name},{at:%F %R}\n" for name, at in local)
    assert [(u["id"], u["ts"]) for u in read(table, time=["at"], zone="Europe/Berlin")] == rows
    assert not caplog.text


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("a,2024-10-27 02:30,1\n", "may be an hour off"),
        ("a,2024-03-31 02:30,1\n", "skip this time"),
        ("a,2024-01-01,1\na,2024-01-01,2\n", "t.csv:3 has the id and the time of line 2"),
    ],
)
def test_a_time_in_doubt_is_pointed_out(read, caplog, rows, warning):
    read(f"id,at,t\n{rows}", time=["at"], zone="Europe/Berlin")
    assert warning in caplog.text


def test_updates_over_several_lines_and_with_short_offsets(read):
    updates = [
        {"op": "vertex", "id": "a", "ts": f"2024-03-15T09:00:00{z}"} for z in ("+0100", "+01")
    ]
    for text in json.dumps(updates, indent=2), ",\n".join(map(json.dumps, updates)).join("[]"):
        assert [to_nanoseconds(u["ts"]) for u in read(text, "u.json")] == [START * 10**9] * 2


def test_parquet_in_and_out(command, read, tmp_path):
    table = pa.table({"id": ["007", "b"], "t": pa.array([21.1, 99], "float32"), "ok": [True, None]})
    pq.write_table(table, tmp_path / "p.parquet")
    assert [(u["id"], u["attrs"]) for u in read(None, "p.parquet")] == [
        ("007", {"t": 21.1, "ok": True}),
        ("b", {"t": 99.0}),
    ]
    command("fix", f"{RANGE} fix s.t = 50", "id,n\nc,1\n", "p.parquet --out out/")
    assert pq.read_table("out/p.parquet") == table.set_column(
        1, "t", pa.array([21.1, 50], "float32")
    )
    command("fix", RANGE, "id,t\na,1\nb,2.5\n", "--graph entities --out e.parquet")
    assert [update["attrs"]["t"] for update in read(None, "e.parquet")] == [1, 2.5]


def test_cells_with_line_breaks_across_chunks(read, monkeypatch):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 16)
    monkeypatch.setattr(delimited, "_BYTES_A_COLUMN", 1)
    notes = ['a "b"\n' * (n % 7) + "c" for n in range(20)]
    table = "id,note\n" + "".join(
        '{},"{}"\n'.format(n, s.replace('"', '""')) for n, s in enumerate(notes)
    )
    assert [update["attrs"]["note"] for update in read(table)] == notes
    with pytest.raises(InputError, match=f":{table.count(chr(10)) + 1}: `id` is empty"):
        read(table + ",x\n")


@pytest.mark.parametrize(
    ("content", "times", "cause"),
    [
        (b'"TOB1","M","CR6"\r\n\0\1', "", "binary file; convert it to TOA5"),
        (b"PAR1\x15\0 and no more", "", "Parquet file cannot be read"),
        (b"SQLite format 3\0", "", "SQLite database"),
        ('{"t": {"0": 1, "1": 2}, "rh": {"0": 3, "1": 4}}', "", "not a list of records"),
        ('[\n{"id": "a"},\n{"id": "b", "t"', "", "t.csv:3: the JSON is cut off"),
        ("T,t\n08:00,1\n", "T", "with no date"),
        ("D,H,t\n2024-03-15,8,1\n", "D H", "--time cannot join `D` and `H`"),
        ("D,T\n2024-03-15,08:00\n2024-03-15,08:01\n2024-03-15,\n", "D T", "t.csv:4: `T` is ''"),
        ("D,t\n45366.5,1\n", "D", "count of days"),
    ],
)
def test_a_refusal_names_the_true_cause(read, content, times, cause):
    with pytest.raises(InputError, match=cause):
        read(content, time=times.split(), zone="UTC")


def test_limits(read, tmp_path, monkeypatch):
    for module in files, delimited, json_lines:
        monkeypatch.setattr(module, "LONGEST_LINE", 1 << 20)
    monkeypatch.setattr(files, "_FREELY_UNPACKED", 1 << 20)
    monkeypatch.setattr(delimited, "LONGEST_CELL", 1 << 19)
    for content, name, cause in (
        ("[]\n" + " " * (1 << 21), "t.jsonl", "t.jsonl:2: a line is longer than 1 MB"),
        ("id,t\na," + "x" * (1 << 21) + "\n", "t.csv", "t.csv:2: a line is longer"),
        ("id,t\na," + "x" * 600_000 + "\n", "t.csv", r"t.csv:2: a cell is longer than \d+ MB$"),
        ("a," * 100_000 + "b\n", "t.csv", "100,001 columns"),
        (gzip.compress(b"id,t\n" + b"a,1\n" * (1 << 19)), "t.csv.gz", "unpacks to over"),
    ):
        with pytest.raises(InputError, match=cause):
            read(content, name)
        with pytest.raises(InputError, match=cause):
            list(Inputs().batches(tmp_path / name))


def test_limits_of_workbooks(read, tmp_path, monkeypatch):
    with xlsxwriter.Workbook(tmp_path / "w.xlsx") as book:
        book.add_worksheet().write("XFD9000", "x")
    with pytest.raises(InputError, match="reaches to XFD9000"):
        read(None, "w.xlsx")
    with xlsxwriter.Workbook(tmp_path / "w.xlsx") as book:
        book.add_worksheet().write_column("A1", ["x" * 30_000] * 100)
    monkeypatch.setattr(workbooks, "LARGEST_WHOLE", 1 << 20)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(None, "w.xlsx")


def test_running_out_of_memory_is_one_line(monkeypatch, capfd):
    def exhausted(**_):
        raise MemoryError

    for name, stand_in in ("app", exhausted), ("start_logging", int), ("gc.set_threshold", int):
        monkeypatch.setattr(f"starclean.daemon.cli.{name}", stand_in)
    monkeypatch.setattr(os, "_exit", sys.exit)
    monkeypatch.setattr(os, "environ", {})
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    assert [line[:24] for line in capfd.readouterr().err.splitlines()] == [
        "starclean: out of memory"
    ]


def test_the_commands_point_to_clean(command):
    history, jump = "id,at,t\na,3,1\na,2,99\na,1,1\n", "rule j match (s) then rate(s.t) < 1"
    done = command("check", RANGE, history, "--time at")
    assert done.stdout == "No violations.\n" and "only the last reading" in done.stderr
    done = command("replay", RANGE, history, "--time at")
    assert done.stdout.endswith("2 events.\n") and not done.stderr
    assert (
        "no vertex has two" in command("fix", jump, "id,at,t\na,1,1\nb,2,1\n", "--time at").stderr
    )
    assert "vertex of its own" in command("replay", RANGE, "at,t\n1,1\n2,1\n", "--time at").stderr
    assert not command("check", RANGE, "id,at,t\na,1,1\nb,2,1\n", "--time at").stderr


def test_wide_tables_and_missing_values_in_fix(command):
    table = "at,Lab,Hall\n1,98,1\n2,99,-9999.0\n3,-9999,2\n"
    options = "--time at --wide t --missing -9999 --out -"
    assert command("fix", f"{RANGE} fix s.t = 50", table, options).stdout == table.replace(
        ",99,", ",50,"
    )


def test_a_rule_reads_a_far_column(command):
    names = [f"c{n}" for n in range(1500)]
    table = f"id,{','.join(names)},t,u\na,{'1,' * 1500}99,7\n"
    assert "a breaks r: u 7" in command("check", RANGE + " message 'u {s.u}'", table).stdout


def test_characters_from_a_word_processor_get_a_hint(tmp_path):
    with pytest.raises(InputError, match="plain minus"):
        parse_rules("rule r match (s) then s.t > \u201340")
    (tmp_path / "c.toml").write_text("[mqtt]\nhost = \u201cbox\u201d\n")
    with pytest.raises(InputError, match="straight quotes"):
        read_config(tmp_path / "c.toml")
