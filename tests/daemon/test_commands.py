"""The installed command on files, the configuration, and the Python API."""

import json
import subprocess
import sys

import msgspec
import pytest
from harness import CONFIGS, EXAMPLES, starclean

from starclean.daemon.config import Config, StoreSettings, read_config
from starclean.pipeline import InputError, check, fix, pairs, parse_rules, replay
from starclean.pipeline.gpu.start import has_driver

SITE = CONFIGS / "site.rules", CONFIGS / "site.jsonl"


@pytest.mark.parametrize(
    ("command", "function", "status", "words"),
    [
        (["check"], check, 1, "s3 breaks neighbours_agree: value is 88.1"),
        (["check", "--pairs"], pairs, 1, "s3 disagrees with s2"),
        (["fix"], fix, 0, "value of s3 should be 21.4, not 88.1"),
        (["replay"], replay, 0, "2 events."),
    ],
)
def test_commands_print_words_or_what_the_api_returns(command, function, status, words):
    text, jsonl = starclean(*command, *SITE), starclean(*command, *SITE, "--format", "jsonl")
    assert (text.returncode, jsonl.returncode, text.stderr, jsonl.stderr) == (
        status,
        status,
        "",
        "",
    )
    assert words in text.stdout
    assert [json.loads(line) for line in jsonl.stdout.splitlines()] == list(function(*SITE))


def test_a_clean_graph_from_a_file_and_standard_input_is_exit_0():
    result = starclean("check", *SITE, "-", input='{"op": "delete_vertex", "id": "s3"}\n')
    assert (result.returncode, result.stdout) == (0, "No violations.\n")


def test_text_from_the_data_cannot_act_on_the_terminal(tmp_path):
    (tmp_path / "r").write_text("rule r match (x) then x.a = 1")
    update = {"op": "vertex", "id": "\x1b[2J\nfake", "attrs": {"a": "\x9b31m\u202e"}}
    lines = starclean("replay", tmp_path / "r", "-", input=json.dumps(update)).stdout.split("\n")
    assert len(lines) == 4 and all(line.isprintable() for line in lines)
    assert "\\x1b[2J\\nfake" in lines[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "bad.rules", SITE[1]], "bad.rules:2:1: "),
        (["fix", SITE[0], "bad.jsonl"], "bad.jsonl:3: "),
        (["replay", SITE[0], "absent.jsonl"], "absent.jsonl: cannot read it"),
        (["run", "--config", "absent.toml"], "absent.toml: cannot read it"),
        (["run", "--config", "bad.toml"], "bad.rules:2:1: "),
    ],
)
def test_unusable_input_is_exit_2_with_its_place(tmp_path, arguments, message):
    (tmp_path / "bad.rules").write_text("rule r\nmtach (x) then x.a = 1")
    (tmp_path / "bad.jsonl").write_text('[]\n\n{"op": "vertex"}\n')
    (tmp_path / "bad.toml").write_text('rules = ["bad.rules"]')
    result = starclean(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr and "Traceback" not in result.stderr
    assert not (tmp_path / "data").exists()


def test_plan_shows_stars_keys_and_order_and_warns_of_all_pairs(tmp_path):
    (tmp_path / "r").write_text(
        "rule near match (x:S)-[:in]->(:Room)<-[:in]-(y) where 1 >= levenshtein(y.n, x.n)\n"
        "and x.k = lower(y.k) and x.v * (y.v - 1) < 2 and y.`°C` != 'it\\'s' then x.id = y.id\n"
        "rule slow match (x), (y) where x.v < y.v then x.w = y.w + 1\n"
        "rule sorted match (x), (y) then mostly x.v = y.v"
    )
    near, slow, ordered, *bundles = starclean("plan", tmp_path / "r").stdout.split("\n\n")
    assert [" ".join(line.split()) for line in near.splitlines()[1:]] == [
        "star 1 (x:S)-[:in]->(:Room), in bundle 1",
        "star 2 (y)-[:in]->(:Room), in bundle 2",
        "where y.`°C` != 'it''s'",
        "bucket key (:Room), x.k = lower(y.k)",
        "where x.v * (y.v - 1) < 2",
        "where 1 >= levenshtein(y.n, x.n)",
        "index on the pieces that texts within the edit distance must share, once the buckets are "
        "crowded",
        "stage 2 tests each pair of a bucket that sketches do not rule out: n^2",
        "fixes merges",
    ]
    assert "compares all pairs" in slow and "x.w, by vote" in slow
    assert "n log n" in ordered and "warning" not in ordered
    assert "1 and 2 of slow" in bundles[2] and "1 and 2 of sorted" in bundles[2]


def test_help_does_not_load_the_engine():
    code = "import sys, starclean.daemon.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_sample_configuration_shows_every_default():
    defaults = Config([str(CONFIGS / "site.rules")], store=StoreSettings(str(CONFIGS / "data")))
    assert read_config(CONFIGS / "starclean.toml") == defaults
    shown = msgspec.toml.decode((CONFIGS / "starclean.toml").read_text())
    shown |= {"notify": [], "alertmanager": []}
    remarks = (CONFIGS / "starclean.toml").read_text().partition("# [home_assistant]")[2]
    shown["home_assistant"] = msgspec.toml.decode(remarks.replace("\n# ", "\n")) | {
        "discovery": False
    }
    assert shown | {"sources": [], "models": {}} == msgspec.to_builtins(Config(["site.rules"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[mqtt]\nprot = 1", ":3: `mqtt.prot` is no setting; did you mean `mqtt.port`?"),
        ("port = 1", ":2: `port` is no setting; did you mean `mqtt.port`?"),
        ("[mqtt]\n\nport = '1883'", ":4: `mqtt.port` is not valid: expected `int`"),
        ("[mqtt]\nport = 70000", ":3: `mqtt.port` is not valid"),
        ("[mqtt]\nhost = 'mqtt://broker:1883'", ":3: `mqtt.host` must be a name"),
        ("[mqtt]\nprefix = 'a/#'", ":3: `mqtt.prefix` cannot hold"),
        ("[http]\nlisten = '9464'", ":3: `http.listen` must be an address and a port"),
        ("[chase]\nrounds = 0", ":3: `chase.rounds` is not valid"),
        ("[engine]\nbackend = 'cuda'", ':3: `engine.backend` must be "auto", "cpu" or "gpu"'),
        ("[engine]\nhost_budget_mb = -1", ":3: `engine.host_budget_mb` is not valid"),
        ("[store\n", ":2: this is not TOML"),
    ],
)
def test_a_bad_setting_names_its_line_and_cause(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(f'rules = ["a"]\n{text}')
    with pytest.raises(InputError) as error:
        read_config(tmp_path / "c.toml")
    assert f"c.toml{message}" in str(error.value)


def test_the_api_takes_paths_text_bytes_and_dicts():
    rules, lines = EXAMPLES / "floors.rules", (EXAMPLES / "floors.jsonl").read_text().splitlines()
    mixed = [lines[0], lines[1].encode(), *map(json.loads, lines[2:])]
    from_files, from_memory = (
        fix(str(rules), EXAMPLES / "floors.jsonl"),
        fix(parse_rules(rules.read_text()), mixed),
    )
    assert [event | {"ts": 0} for event in from_files] == [e | {"ts": 0} for e in from_memory]
    assert [(e["seq"], e["vertex"]) for e in from_files] == [(1, "g"), (2, "r"), (3, "s")]
    with pytest.raises(InputError, match="message 2: "):
        check(rules, [[], {"op": "vertex", "id": object()}])


def test_a_budget_and_a_missing_gpu_change_no_result(tmp_path):
    (tmp_path / "r").write_text("rule r match (x), (y) then mostly x.v = y.v")
    updates = ({"op": "vertex", "id": n, "attrs": {"v": n % 999 == 0}} for n in range(60_000))
    (tmp_path / "u").write_text("\n".join(map(json.dumps, updates)))
    options = "--host-budget-mb", "1", "--backend", "gpu"
    done = starclean("check", tmp_path / "r", tmp_path / "u", *options)
    assert done.stdout.splitlines()[-1] == "61 violations."
    assert has_driver() or "the CPU does its work" in done.stderr
