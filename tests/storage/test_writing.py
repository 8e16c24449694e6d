"""`fix --out`, `load` and `export`."""

import gzip
import json
import os
import pty
import subprocess
from xml.etree import ElementTree

import pytest
import python_calamine
import state
from harness import CONFIGS, RANGE, STARCLEAN, only_mosquitto, reading, starclean

from starclean.daemon.commands.export import check_target, write_fixed
from starclean.pipeline import parse_rules
from starclean.pipeline.api import evaluated
from starclean.storage.errors import InputError
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions
from starclean.storage.writing.mended import write_each, write_tables
from starclean.storage.writing.sheets import write_workbook

RULES = """
rule unit match (x), (y) where x.model = y.model then mostly x.high = y.high
rule same match (x), (y) where x.serial = y.serial then x.id = y.id
"""
TABLE = (
    "Plant Süd;;;;\r\nid;model;high;serial;note\r\n"
    "a;m;200,50;007;=1+1\r\n\r\nb;m;200,50;008;\r\nc;m;-2;008;@x\r\nd;m;200,50;009;\r\n"
)
GRAPH = [
    {
        "op": "vertex",
        "id": "=a",
        "label": ["A", "B"],
        "attrs": {"n": 2**62, "zip": "123", "t": "<\0&"},
    },
    {
        "op": "vertex",
        "id": "b",
        "label": "A",
        "attrs": {"n": -1, "f": 1.234, "ok": True, "t": '-x\n"y'},
    },
    {"op": "edge", "src": "=a", "label": "to", "dst": "b"},
]


def write(tmp_path, out, *files, name="clean"):
    inputs = Inputs(keeps_tables=True)
    outcome = evaluated(parse_rules(RULES), files, inputs=inputs)
    write_fixed(outcome.engine.graph, outcome.fixes, inputs, files, name, str(tmp_path / out))
    return tmp_path / out


def read(*paths):
    return [update for path in paths for message in Inputs().updates(path) for update in message]


@pytest.fixture
def table(tmp_path):
    (tmp_path / "in.csv").write_bytes(TABLE.encode("cp1252"))
    return tmp_path / "in.csv"


def test_a_table_comes_back_as_that_table(tmp_path, table):
    (tmp_path / "rules").write_text(RULES)
    command = [STARCLEAN, "fix", tmp_path / "rules", "-", "--out", "-"]
    done = subprocess.run(command, input=gzip.compress(table.read_bytes()), capture_output=True)
    assert done.stdout.decode("cp1252").split("\r\n") == [
        "Plant Süd;;;;",
        "id;model;high;serial;note;_entity",
        "a;m;200,50;007;'=1+1;",
        "",
        "b;m;200,50;008;;",
        "c;m;200,50;008;'@x;b",
        "d;m;200,50;009;;",
        "",
    ]
    with pytest.raises(InputError, match=r"could overwrite in\.csv"):
        check_target(str(tmp_path), [table])


def test_a_workbook_has_values_and_no_formulas(tmp_path, table):
    for source, out in (table, "one.xlsx"), (tmp_path / "one.xlsx", "two.xlsx"):
        with python_calamine.load_workbook(write(tmp_path, out, source)) as book:
            rows = book.get_sheet_by_index(0).to_python()
        assert rows[2][:5] == ["a", "m", 200.5, "007", "=1+1"] and rows[5][2] == 200.5


def tables_of(*paths, **options):
    inputs = Inputs(ReadOptions(**options), keeps_tables=True)
    for path in paths:
        list(inputs.updates(path))
    return inputs.tables


def mended(tmp_path, text, fixes, **options):
    (tmp_path / "t.csv").write_text(text)
    write_tables(tables_of(tmp_path / "t.csv", **options), fixes, tmp_path / "out.csv", "csv")
    return (tmp_path / "out.csv").read_text()


def test_the_edges_overwrite_no_input(tmp_path):
    with pytest.raises(InputError, match=r"could overwrite site-edges\.csv"):
        check_target(str(tmp_path / "site.csv"), [tmp_path / "site-edges.csv"])


def test_the_newest_row_is_mended(tmp_path):
    text = "id,at,v\na,200,99\na,300,\na,100,2\n"
    assert mended(tmp_path, text, {"a": {"v": 5}}, time=["at"]) == text.replace("99", "5")


def test_csv_keeps_its_spellings(tmp_path):
    text = '''sep=;\nid;code;p;q;note\na;"=""007""";1,5;1.5;'=1+1\n'''
    expected = text.replace("1,5;1.5", "2,5;3.5")
    assert mended(tmp_path, text, {"a": {"p": 2.5, "q": 3.5}}) == expected


def test_a_fix_of_a_new_attribute_gets_a_column(tmp_path):
    assert mended(tmp_path, "id,v\na,1\nb,2\n", {"b": {"w": 3}}) == "id,v,w\na,1,\nb,2,3\n"


def test_a_workbook_keeps_all_its_sheets(tmp_path):
    sheets = {"Old": [["x", "y"]], "Bob's": [["id", "v"], ["a", 1]], "Notes": [["By hand"]]}
    for name in "ab":
        write_workbook(tmp_path / f"{name}.xlsx", sheets, hidden=["Old"])
    tables = tables_of(tmp_path / "a.xlsx", tmp_path / "b.xlsx")
    (tmp_path / "out").mkdir()
    write_each(tables, {"a": {"v": 2}}, tmp_path / "out")
    with python_calamine.load_workbook(tmp_path / "out/a.xlsx") as book:
        found = {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}
        assert book.sheets_metadata[0].visible == python_calamine.SheetVisibleEnum.Hidden
    assert [*found.items()] == [*(sheets | {"Bob's": [["id", "v"], ["a", 2]]}).items()]
    write_tables(tables, {}, tmp_path / "both.xlsx", "xlsx")
    with python_calamine.load_workbook(tmp_path / "both.xlsx") as book:
        assert book.sheet_names == ["a-Old", "a", "a-Notes", "b-Old", "b", "b-Notes"]


def test_a_folder_says_what_it_leaves_out(tmp_path, table, caplog):
    (tmp_path / "out").mkdir()
    (tmp_path / "more.jsonl").write_text(json.dumps(GRAPH[1]))
    write(tmp_path, "out", table, tmp_path / "more.jsonl")
    assert "only gets the tables" in caplog.text


def test_one_record_an_entity(tmp_path, table):
    records = read(write(tmp_path, "e.jsonl.gz", table, name="entities"))
    assert [record["id"] for record in records] == ["a", "b", "d"]
    fused = {"high": 200.5, "model": "m", "note": "@x", "serial": "008", "_members": "b;c"}
    assert records[1]["attrs"] == fused


def test_each_format_holds_the_graph(tmp_path):
    assert [*map(json.loads, write(tmp_path, "g.jsonl", GRAPH).read_text().splitlines())] == GRAPH
    both = read(write(tmp_path, "g.csv", GRAPH), tmp_path / "g-edges.csv")
    assert both == GRAPH
    assert "\n'=a," in (tmp_path / "g.csv").read_text()
    assert read(write(tmp_path, "g.xlsx", GRAPH))[1:] == both[1:]
    root = ElementTree.parse(write(tmp_path, "g.graphml", GRAPH)).getroot()
    keys = {key.get("id"): (key.get("attr.name"), key.get("attr.type")) for key in root[:-1]}
    first, _, edge = root[-1]
    assert {keys[data.get("key")]: data.text for data in first} == {
        (":LABEL", "string"): "A;B",
        ("n", "long"): str(2**62),
        ("t", "string"): "<\\x00&",
        ("zip", "string"): "123",
    }
    assert (edge.get("source"), edge[0].text, edge.get("target")) == ("=a", "to", "b")


def test_a_misspelt_name_gets_the_nearest(tmp_path):
    (tmp_path / "r").write_text("rule r match (s:inventroy)-[:in]->() then s.Unit = 'C'")
    result = starclean("check", tmp_path / "r", CONFIGS / "inventory.csv", "--edge", "room=in")
    assert (result.returncode, result.stdout) == (0, "No violations.\n")
    assert [line.split()[-1] for line in result.stderr.splitlines()] == ["`inventory`?", "`unit`?"]


@only_mosquitto
def test_load_and_export(site):
    many, few = site.folder / "Probe.csv", site.folder / "few.jsonl"
    many.write_text("id,value\n" + "".join(f"s{n},{n % 51}\n" for n in range(25_000)))
    site.configure(limits={"value_bytes": 9})
    client = site.start(RANGE)
    terminal, its_end = pty.openpty()
    command = [STARCLEAN, "load", many, "--config", site.config]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=its_end, env=os.environ | {"TERM": "xterm"}
    )
    assert done.stdout == b"Loaded 25,000 of 25,000 updates.\n"
    assert b"25000/25000" in os.read(terminal, 1 << 20)
    for descriptor in terminal, its_end:
        os.close(descriptor)
    assert site.api("status")["violations"] == {"in_range": 490}

    few.write_text("".join(json.dumps(reading("s0", value)) + "\n" for value in (99, 7)))
    assert site.command("load", few).returncode == 0
    (verified := site.folder / "verified.csv").write_text("id,value\ns1,5\n")
    assert site.command("load", verified, "--truth").returncode == 0  # and s1 stays a Probe
    few.write_text(f"{json.dumps(reading('never', 99))}\nrubbish")
    assert "few.jsonl:2:" in site.command("load", few).stderr
    few.write_text(json.dumps(reading("never", "far too long")))
    refused = site.command("load", few)
    assert (
        refused.returncode == 2 and "value_bytes" in refused.stderr and "0 of 1" in refused.stdout
    )
    client.settle()
    assert len(client.events) == 493 and len(state.after(client.events)[1]) == 1

    clean = site.command("export", "--format", "csv").stdout.splitlines()
    assert clean[:3] == ["id,:LABEL,value", "s0,Probe,7", "s1,Probe,5"] and len(clean) == 25_001
    reported = site.command("export", "--graph", "reported").stdout.splitlines()
    assert [*map(json.loads, reported[1:3])] == [
        reading("s1", 1, label="Probe"),
        reading("s1", 5, trusted=True),
    ]
