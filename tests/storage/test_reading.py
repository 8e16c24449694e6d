"""Tables and RDF as graphs."""

import gzip
import random
from datetime import date, datetime

import pytest
import xlsxwriter
from harness import CONFIGS

from starclean.pipeline import check, parse_rules
from starclean.storage.errors import InputError
from starclean.storage.reading.inputs import Inputs
from starclean.storage.reading.options import ReadOptions
from starclean.storage.writing.sheets import write_workbook

CLEAN = """id,room,value,serial,since,ok
s1,Küche,1234.5,007,2024-03-15,true
s2,lab,-2,120,2024-02-01,
"""
GERMAN = """id;room;value;serial;since;ok
s1;Küche;1.234,5;007;15.03.2024;WAHR
s2;lab;-2;120;1.2.2024;
"""
EXPECTED = {
    "s1": {"room": "Küche", "value": 1234.5, "serial": "007", "since": "2024-03-15", "ok": True},
    "s2": {"room": "lab", "value": -2, "serial": "120", "since": "2024-02-01"},
}
MODEL = """@prefix b: <https://brickschema.org/schema/Brick#> . @prefix : <urn:a#> .
:ahu a b:AHU, b:Equipment ; b:feeds :vav, <urn:b#vav> ; b:flow 12.5 ; b:id 7 ; b:on true .
:vav a b:VAV ; b:hasPoint <urn:a#valve%>, [ b:name "x"@en ] .
"""


@pytest.fixture
def read(tmp_path):
    def updates(content, name="t.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        inputs = Inputs(ReadOptions(**options))
        found = [update for message in inputs.updates(tmp_path / name) for update in message]
        assert sum(batch.updates for batch in inputs.batches(tmp_path / name)) == len(found)
        inputs.finish()
        return found

    return updates


def attrs(updates):
    return repr({update["id"]: update["attrs"] for update in updates if "attrs" in update})


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n,,,,,\n", ",,\n")),
        *(CLEAN.replace(",", between) for between in ("\t", "|", "%", " , ", ";")),
        GERMAN,
        f"sep=;\n{GERMAN}",
        f"Sensors, by room;;;;;\nExported;21.12.2026;;;;\n;;;;;\n{GERMAN}",
        f"Inventory\n\n{CLEAN}Total,,1232.5,,,\n",
        CLEAN.replace("id,", "ID,").replace("1234.5", '"1,234.5" ').replace(",-2", ",(2)"),
        CLEAN.replace("2024-03-15", "3/15/2024").replace("2024-02-01", "2/1/24"),
        CLEAN.replace("2024-03-15", "15 March 2024").replace("2024-02-01", '"Feb 1, 2024"'),
        CLEAN.replace("007", '"=""007"""'),
        gzip.compress(CLEAN.encode(), mtime=0),
    ],
)
def test_a_table_as_people_save_it(read, content):
    updates = read(content)
    assert attrs(updates) == repr(EXPECTED) and {update["label"] for update in updates} == {"t"}


def test_workbooks(read, tmp_path):
    rows = [
        ["Title"],
        [],
        ["id", *EXPECTED["s1"]],
        ["s1", "Küche", 1234.5, "007", date(2024, 3, 15), True],
    ]
    rows.append(["s2", " lab", -2, 120, datetime(2024, 2, 1)])
    write_workbook(tmp_path / "w.xlsx", {"Notes": [["Made by hand"]], "Sheet1": rows})
    assert attrs(updates := read(None, "w.xlsx")) == repr(EXPECTED) and updates[0]["label"] == "w"
    write_workbook(
        tmp_path / "w.xlsx", {"Pump": [["id", "n"], [1, 2]], "feeds": [["src", "dst"], [1, 2]]}
    )
    assert read(None, "w.xlsx") == [
        {"op": "vertex", "id": "1", "label": "Pump", "attrs": {"n": 2}},
        {"op": "edge", "src": "1", "label": "feeds", "dst": "2"},
    ]
    assert len(read(None, "w.xlsx", sheet=["feeds"])) == 1


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("1 2.5 error", [1, 2.5, "error"]),
        ("1 NaN error", [1, None, "error"]),
        ("red green 3", ["red", "green", "3"]),
        ("01234 35233 35234", ["01234", "35233", "35234"]),
        ("1.10 1.9 1.9.2", ["1.10", "1.9", "1.9.2"]),
        ("9223372036854775807 1", [2**63 - 1, 1]),
        ("9223372036854775808 1", ["9223372036854775808", "1"]),
        ("21.5 22.5 05 23.1", [21.5, 22.5, 5, 23.1]),
        ("21.5 22.5 007", [21.5, 22.5, "007"]),
        ("21.5 n/a #N/A - 22.1", [21.5, "n/a", "#N/A", "-", 22.1]),
        ("1.234.567 2.345.678", ["1.234.567", "2.345.678"]),
        ('1.234.567 2.345.678 "1,5"', [1234567, 2345678, 1.5]),
        ("03.15.2024 03.04.2024", ["2024-03-15", "2024-03-04"]),
        ("01.02.2024 03.04.2024", ["2024-02-01", "2024-04-03"]),
        ("15.03.24 01.04.24", ["2024-03-15", "2024-04-01"]),
        ("15.03.24 15.13.24", ["15.03.24", "15.13.24"]),
        ("15.03.24 1.4.24", ["15.03.24", "1.4.24"]),
        ("1.234 2.500", [1.234, 2.5]),
        ('"1,234" "2,5"', [1.234, 2.5]),
        ("2026-01-01T10:00Z 2026-13-01", ["2026-01-01T10:00:00Z", "2026-13-01"]),
    ],
)
def test_a_column_has_one_type(read, cells, values):
    updates = read("v,other\n" + "".join(f"{cell},x\n" for cell in cells.split()))
    assert repr([update["attrs"].get("v") for update in updates]) == repr(values)
    assert updates[1]["id"] == "t:2"


@pytest.mark.parametrize(
    ("content", "cause", "options"),
    [
        (
            'id,v\na,1\nb,"1,234"\n',
            "t.csv:3: `1,234` in the column `v` .* --decimal",
            {"decimal": "point"},
        ),
        ("id;v\na;1.234\n", "t.csv:2: .* --decimal", {"decimal": "comma"}),
        ("id,d\na,01/02/2026\n", "t.csv:2: .* --dates dmy or mdy", {"dates": "dmy"}),
        ("id,n\na,Москва\n".encode("cp1251"), "t.csv:2: .* --encoding", {"encoding": "cp1251"}),
        ("d,n\n15.03.2024,1\n03.15.2024,2\n", "--dates", {"dates": "dmy"}),
        ("a,b;c\nd,e;f\n", "--separator", {"separator": ";"}),
        ("a,1\nb,2\n", "t.csv:1: .* --header-row", {"header_row": 1}),
        ("id,v\na,1\n,2\n", "t.csv:3: `id` is empty", None),
        ("id,v\na,1\nb,2,5\nc,1\n", "t.csv:3: this row has 3 cells", None),
        ('id,v\na,"1\nb,2\n', "t.csv:2: a cell that starts with a quote", None),
        ("id,v,v\na,1,2\n", "two columns are called `v`", None),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cannot read it", None),
        (b"PK\3\4 and no more", "workbook cannot be read", None),
    ],
)
def test_what_is_unclear_names_its_cause_and_the_option_that_settles_it(
    read, content, cause, options
):
    with pytest.raises(InputError, match=cause):
        read(content)
    assert not options or read(content, **options)


def test_options_name_columns(read):
    table = "Tag,Kind,Room,At,fw\np1,Pump,r1,21.12.2025 04:00,1.10\n"
    options = {"id": ["tag"], "label_column": ["Kind"], "edge": ["Room=in:Room"], "time": ["At"]}
    updates = read(table, **options, zone="Europe/Berlin", type=["fw=text"])
    assert {update.pop("ts") for update in updates} == {1_766_286_000}
    assert updates == [
        {"op": "vertex", "id": "p1", "label": "Pump", "attrs": {"Tag": "p1", "fw": "1.10"}},
        {"op": "vertex", "id": "r1", "label": "Room"},
        {"op": "move_edge", "src": "p1", "label": "in", "dst": "r1"},
    ]
    with pytest.raises(InputError, match=r"t.csv:2: `At` .* --zone"):
        read(table, **options)
    with pytest.raises(InputError, match="no table has a column `Rom`; did you mean `Room`"):
        read(table, edge=["Rom"])


def column(updates, name):
    return [update["attrs"][name] for update in updates]


def test_dotted_cells_are_no_sign_of_a_decimal_comma(read):
    updates = read("id,ip,p\nA,192.168.178.101,1.013\nB,192.168.178.102,1.250\n")
    assert updates[0]["attrs"] == {"ip": "192.168.178.101", "p": 1.013}
    [update] = read("id;ip;n;p\nA;192.168.178.101;1.234.567;1,5\n")
    assert update["attrs"] == {"ip": "192.168.178.101", "n": 1234567, "p": 1.5}


def test_a_version_among_readings_is_pointed_out(read, caplog):
    table = "id,t\na,21.5\nb,22.5\nc,21.5.1\n"
    assert column(read(table, type=["t=number"]), "t") == [21.5, 22.5, "21.5.1"] and not caplog.text
    assert column(read(table), "t")[0] == "21.5" and "--type t=number" in caplog.text


def test_a_known_name_among_the_data_is_no_header(read):
    assert column(read("name,city,state\nA,Reno,NV\nB,Boise,ID\n"), "state") == ["NV", "ID"]


def test_dotted_and_compact_dates(read):
    assert column(read("id,d\na,03.04.2024\n", dates="mdy"), "d") == ["2024-03-04"]
    for cell in "20240101", "202401010000", "20240101000000", "1704067200":
        assert read(f"id,d\na,{cell}\n", time=["d"], zone="UTC")[0]["ts"] == 1_704_067_200
    with pytest.raises(InputError, match="not a time"):
        read("id,d\na,20241301\n", time=["d"], zone="UTC")


def test_an_edge_relabels_no_row(read):
    table = "id,room,t\n1,1,20\n2,1,21\n"
    with pytest.raises(InputError, match=r"t.csv:2: .* --prefix-ids"):
        read(table, edge=["room=in:Room"])
    assert read(table, edge=["room=in:Room"], prefix_ids=True)[1]["id"] == "Room:1"
    assert read(table, edge=["room=in:Room"], label=["Room"])


def test_merged_cells_are_filled_down(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "w.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.merge_range("B1:C2", "Title")
        sheet.merge_range("C4:C5", "lab")
        sheet.write_column("B3", ["id", "a", "b", "c"])
        sheet.write_column("C3", ["room"])
    found = [update["attrs"] for update in read(None, "w.xlsx")]
    assert found == [{"room": "lab"}, {"room": "lab"}, {}]


def test_neo4j_headers(read):
    assert read("code:ID(P),year:string,n:int,x:IGNORE,:LABEL\n7,1999,3,y,A;B\n") == [
        {
            "op": "vertex",
            "id": "P:7",
            "label": ["A", "B"],
            "attrs": {"code": "7", "year": "1999", "n": 3},
        }
    ]
    assert read(":START_ID(P),role,:END_ID,:TYPE\n7,x,m,ACTS\n") == [
        {"op": "edge", "src": "P:7", "label": "ACTS", "dst": "m"}
    ]


def test_tables_that_share_ids_are_pointed_out(tmp_path, caplog):
    for options, warnings in (ReadOptions(prefix_ids=True), 0), (ReadOptions(), 1):
        inputs = Inputs(options)
        for name in "ab":
            (tmp_path / f"{name}.csv").write_text("id,v\n1,2\n")
            list(inputs.updates(tmp_path / f"{name}.csv"))
        assert caplog.text.count("--prefix-ids") == warnings


def test_rdf(read, tmp_path):
    updates = read(MODEL, "m.ttl")
    assert updates[0] == {
        "op": "vertex",
        "id": "ahu",
        "label": ["AHU", "Equipment"],
        "attrs": {
            "flow": 12.5,
            "id_": 7,
            "on": True,
            "iri": "urn:a#ahu",
            "rdf_type": "AHU Equipment",
        },
    }
    assert [(u["src"], u["label"], u["dst"]) for u in updates if u["op"] == "edge"] == [
        ("ahu", "feeds", "urn:a#vav"),
        ("ahu", "feeds", "urn:b#vav"),
        ("urn:a#vav", "hasPoint", "valve%"),
        ("urn:a#vav", "hasPoint", "_:m:1"),
    ]
    (tmp_path / "other").write_text('<urn:c#ahu> <urn:c#flow> "1" .\n')
    rules = "rule a match (x:Equipment)-[:feeds]->(:VAV) then x.id is null"
    rules += " rule b match (x) then x.flow > 9"
    found = check(parse_rules(rules), tmp_path / "m.ttl", tmp_path / "other")
    assert [(event["rule"], event["subject"]) for event in found] == [
        ("a", "ahu"),
        ("b", "urn:c#ahu"),
    ]
    flagged = {event["subject"] for event in check(CONFIGS / "brick.rules", tmp_path / "m.ttl")}
    assert flagged == {"urn:b#vav", "valve%", "_:m:1"}  # these have no type
    with pytest.raises(InputError, match=r"m\.ttl:4: this is not Turtle"):
        read(MODEL + ":a b:c d:e .", "m.ttl")


def test_damaged_files_give_only_clean_errors(read):
    r = random.Random(1)
    for _ in range(250):
        name, text = r.choice([("t.csv", CLEAN), ("t.csv", GERMAN), ("m.ttl", MODEL)])
        data = bytearray(text.encode())
        for _ in range(r.randint(1, 4)):
            at = r.randrange(len(data))
            data[at : at + r.choice([0, 1, 9])] = r.choice(
                [r.randbytes(1), *(bytes([c]) for c in b'",;\n:0')]
            )
        try:
            read(bytes(data), name)
        except InputError as error:
            assert name in str(error) and str(error).isprintable()
