"""The summary and the report of `clean`."""

import json
import re
from collections import Counter
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from browser import Browser
from harness import wait_for

from starclean.daemon.report import Report, Summary
from starclean.daemon.report.traces import Limits
from starclean.daemon.report.zones import offsets_of
from starclean.kernels.values import FLOAT
from starclean.storage.errors import InputError
from starclean.storage.memory.marks import (
    EMPTY,
    FILLED,
    FIXED,
    GOOD,
    LATE,
    READING,
    SUSPECT,
    Judged,
)
from starclean.storage.memory.values import Texts

MARKUP = "</script><!--<img src=x onerror=alert(1)>$title&amp;\x1b[2J\u202e"
SHOWN = "</script><!--<img src=x onerror=alert(1)>$title&amp;\\x1b[2J\\u202e"
BRUSSELS = ZoneInfo("Europe/Brussels")
AUTUMN = int(datetime(2025, 10, 26, 1, tzinfo=UTC).timestamp())  # when its clocks go back
REASONS = [(), ("range",), ("range", "spike"), ("stuck",)]


def judged(rows):
    """Take a sensor, a quantity, seconds and a value, and perhaps a mark, a clean value, rules."""
    texts, reasons, records = Texts(), [()], []
    for sensor, quantity, seconds, value, *rest in sorted(rows, key=lambda row: row[2]):
        mark, clean, *rules = rest or (GOOD, value)
        if tuple(rules) not in reasons:
            reasons.append(tuple(rules))
        (kind, bits), (clean_kind, clean_bits) = texts.pack(value), texts.pack(clean)
        names = texts[sensor], texts[quantity], reasons.index(tuple(rules))
        records.append((seconds * 10**9, 0, bits, clean_bits, *names, kind, clean_kind, mark))
    return Judged(np.array(records, READING), texts, reasons)


def noise(sensors, steps, seed=0):
    """Make a good reading a minute for each sensor."""
    texts, readings = Texts(), np.zeros(sensors * steps, READING)
    readings["id"] = np.tile([texts[f"s{n}"] for n in range(sensors)], steps)
    readings["attr"] = texts["t"]
    readings["ts"] = np.repeat(np.arange(steps), sensors) * 60 * 10**9
    readings["kind"] = readings["clean_kind"] = FLOAT
    values = np.random.default_rng(seed).normal(20, 1, len(readings))
    readings["bits"] = readings["clean_bits"] = values.view(np.int64)
    return Judged(readings, texts, REASONS)


def blocks_of(folder, all_judged, limits, pieces=1):
    report = Report("t", {}, {}, UTC, limits)
    for piece in np.array_split(all_judged.readings, pieces):
        report.add(all_judged._replace(readings=piece))
        assert len(report._traces) <= 3 * limits.points
    report.write(str(folder / "report.html"))
    found = re.findall(r'json" id="(.*?)">(.*?)</script>', (folder / "report.html").read_text())
    return {name: json.loads(data) for name, data in found}


def minutes_of(plot):
    return ((plot["start"] + np.cumsum(plot["steps"]) * plot["tick"]) // 60_000_000).tolist()


def test_the_summary_lists_the_worst_first():
    summary = Summary()
    assert summary.lines() == ["There were no readings to judge."]
    summary.add(
        judged([
            ("calm", "t", 0, 20.0), ("a", "t", 0, 20.0), ("a", "t", 1, 99, SUSPECT, 99, "spike"),
            ("a", "t", 2, None, EMPTY, None), ("温度\n", "rh", 0, "error", FIXED, None, "range"),
            ("温度\n", "rh", 1, -9999, FIXED, 50, "range", "spike"),
        ])
    )  # fmt: skip
    assert summary.lines() == [
        "Judged 5 readings of 3 sensors, and flagged 3 (60.0%).",
        "Marks: 2 good, 2 fixed, 1 suspect, 1 missing.",
        "",
        "sensor  quantity  readings  fixed  suspect  missing  rules",
        "温度\\n  rh               2      2        0        0  range (2), spike (1)",
        "a       t                2      0        1        1  spike (1)",
        "",
        "rule   fixed  suspect  series",
        "range      2        0       1",
        "spike      1        1       2",
    ]


def test_a_summary_of_good_readings_has_no_tables():
    summary = Summary()
    summary.add(noise(1, 1200))
    assert summary.lines() == [
        "Judged 1,200 readings of 1 sensor, and flagged none.",
        "Marks: 1,200 good.",
    ]


@pytest.mark.parametrize("seed", range(3))
def test_counts_are_exact_however_the_readings_are_cut(seed):
    random, (readings, texts, _) = np.random.default_rng(seed), noise(30, 100)
    readings["attr"] = random.choice([texts["t"], texts["rh"]], len(readings))
    readings["quality"] = random.integers(0, 6, len(readings))
    readings["reason"] = random.integers(0, 4, len(readings)) * (readings["quality"] != GOOD)
    summary, marks, rules = Summary(), Counter(), Counter()
    for piece in np.split(readings, [0, 1, 5, *np.sort(random.integers(5, 3000, 9))]):
        summary.add(Judged(piece, texts, REASONS))
    for name, attr, mark, reason in readings[["id", "attr", "quality", "reason"]].tolist():
        names = texts.by_number[name], texts.by_number[attr]
        marks[names, mark] += 1
        rules.update((names, rule) for rule in REASONS[reason])
    counts, order = summary.counts, summary.counts.worst_first()
    listed = [*zip(counts.names(order), counts.marks[order], counts.rules_of(order), strict=True)]
    assert Counter({(s, m): n for s, row, _ in listed for m, n in enumerate(row)}) == marks
    assert {(s, rule): n for s, _, own in listed for rule, n in own} == rules
    flagged = [row[FIXED] + row[SUSPECT] for _, row, _ in listed]
    assert flagged == sorted(flagged, reverse=True)
    for rule, own, series in counts.by_rule():
        wanted = [count for (_, name), count in rules.items() if name == rule]
        assert (own.sum(), series) == (sum(wanted), len(wanted))
    assert summary.lines()[24] == "and 40 more"


@pytest.mark.parametrize("pieces", [1, 7, 200])
def test_thinning_keeps_peaks_flags_and_gaps(tmp_path, pieces):
    readings, texts, _ = noise(1, 50_000)
    values, minutes = readings["bits"].view(float), np.arange(50_000)
    values[[777, 31_000]] = 90, -50
    readings["quality"][[5, 20_001, 44_444]] = SUSPECT, FIXED, LATE
    kept = readings[(minutes < 10_000) | (minutes >= 13_000)]
    limits = Limits(points=400)
    plot = blocks_of(tmp_path, Judged(kept, texts, REASONS), limits, pieces)["points-0"]
    shown = minutes_of(plot)
    assert 100 <= len(shown) <= 400 and {0, 777, 31_000, 49_999} <= set(shown)
    assert plot["values"] == values[shown].tolist()
    assert [shown[place] for place in plot["marked"]] == [5, 20_001, 44_444]
    assert plot["marks"] == [SUSPECT, FIXED, LATE]
    assert [shown[place - 1 : place + 1] for place in plot["gaps"]] == [[9_999, 13_000]]
    assert np.sort(np.diff(shown))[-2] <= 1024


def test_a_short_series_is_whole_beside_a_long_one(tmp_path):
    readings, texts, _ = noise(2, 5000)
    kept = readings[(readings["id"] == texts["s0"]) | (readings["ts"] < 300 * 60 * 10**9)]
    blocks = blocks_of(tmp_path, Judged(kept, texts, REASONS), Limits(points=1000), 20)
    assert len(blocks["points-0"]["values"]) <= 700
    assert minutes_of(blocks["points-1"]) == list(range(300))


def test_of_many_series_the_worst_are_plotted_even_if_they_fail_last(tmp_path):
    readings, texts, _ = all_judged = noise(60, 500)
    for name, count in ("s10", 3), ("s59", 2):
        readings["quality"][np.flatnonzero(readings["id"] == texts[name])[-count:]] = SUSPECT
    blocks = blocks_of(tmp_path, all_judged, Limits(rows=40, plots=3, points=600, outlines=20), 50)
    overview = blocks.pop("overview")
    assert [row["sensor"] for row in overview["series"][:3]] == ["s10", "s59", "s0"]
    assert (len(overview["series"]), overview["seriesCount"]) == (40, 60)
    assert overview["marks"] == [29_995, 0, 5, 0, 0, 0]
    assert [plot["lacksStart"] for plot in blocks.values()] == [False, True, False]
    assert [minutes_of(plot)[0] > 0 for plot in blocks.values()] == [False, True, False]
    assert blocks["points-0"]["isUneven"] and not blocks["points-2"]["isUneven"]
    assert blocks["points-1"]["marks"] == [SUSPECT] * 2


def test_a_plot_names_only_its_most_frequent_texts(tmp_path):
    values = [True, 1, True, False, *(f"text {n}" for n in range(60))]
    rows = [("a", "state", second, value) for second, value in enumerate(values)]
    plot = blocks_of(tmp_path, judged(rows), Limits())["points-0"]
    shown = [plot["texts"][int(v)] if isinstance(v, str) else v for v in plot["values"]]
    assert shown == ["true", 1, "true", "false", *values[4:52], *["(another text)"] * 12]


def test_a_zone_changes_its_offset_at_the_right_second():
    start = AUTUMN - 10**6 - 17
    assert offsets_of(BRUSSELS, start, AUTUMN + 5) == [(start, 7200), (AUTUMN, 3600)]
    assert offsets_of(UTC, -5, 10**6) == [(-5, 0)]


def test_a_report_that_cannot_be_written_says_why(tmp_path):
    with pytest.raises(InputError, match="cannot write it: No such file"):
        Report("t", {}, {}, UTC).write(str(tmp_path / "absent/report.html"))


def test_the_page_lists_plots_and_zooms_and_text_stays_text(tmp_path):
    def at(step, *rest):
        return "boiler", "t", AUTUMN + 600 * (step - 6), *rest

    rows = [at(step, 20 + step % 3) for step in (0, 1, 2, 4, 5, 7, 8, 11, 12)]
    rows += [at(3, -9999, FIXED, 21.5, "range"), at(6, 22.5, SUSPECT, 22.5, MARKUP, "spike")]
    rows += [at(9, None, FILLED, 21.0), at(10, 2**63 - 1, SUSPECT, 2**63 - 1, "spike")]
    rows += [(MARKUP, MARKUP, AUTUMN, MARKUP, SUSPECT, MARKUP, "spike")]
    rows += [("door", "open", AUTUMN + second, second % 2 == 0) for second in range(200)]
    rows += [(f"s{number}", "t", AUTUMN, 20) for number in range(150)]
    sentences = {"range": MARKUP, "spike": "", "idle": ""}
    report = Report(MARKUP, sentences, {"t": "°C"}, BRUSSELS, Limits(plots=40, points_a_plot=50))
    report.add(judged(rows))
    report.write(str(page := tmp_path / "report.html"))
    Report("empty", {}, {}, UTC).write(str(tmp_path / "empty.html"))

    with Browser(tmp_path) as browser:

        def mouse(kind, step, button="none"):
            box = browser.run("document.querySelector('.frame').getBoundingClientRect().toJSON()")
            place = {"x": box["x"] + 72 + (box["width"] - 80) * step / 12, "y": box["y"] + 100}
            browser.call("Input.dispatchMouseEvent", type=f"mouse{kind}", button=button, **place)

        def tip_at(step):
            mouse("Moved", step)
            return browser.texts("#plot-0 .tip p")

        browser.call("Page.navigate", url=page.as_uri())
        browser.shows("#headline", ["Judged 363 readings of 153 sensors, and flagged 4 (1.1%)."])
        assert browser.texts("#totals .count") == ["359", "1", "3", "1"]
        assert browser.texts("#series td")[:10] == [
            "boiler", "t", "12", "25.0%", "1", "2", "1", f"spike (2), {SHOWN} (1), range (1)",
            SHOWN, SHOWN,
        ]  # fmt: skip
        assert browser.texts("#rules td")[-5:] == ["range", "1", "0", "1", SHOWN]
        assert browser.texts("#rules-note")[0].endswith("1 other rule marked no reading.")
        assert "Only the worst 40 of the 153 series are plotted" in browser.texts("#plots-note")[0]
        assert len(browser.texts("#series tbody tr")) == 100
        browser.click("#more")
        assert len(browser.texts("#series tbody tr")) == 153

        browser.click("#series a")
        browser.shows("#plot-0 > p", ["2 values are off the scale, and drawn at its edge."])
        assert browser.run("document.querySelector('#plot-39 canvas').width") == 0
        assert tip_at(3) == [
            "2025-10-26 02:30:00 +02:00", "Reported: -9999 °C", "Clean: 21.5 °C", "Mark: fixed",
            "Rules: range",
        ]  # fmt: skip
        assert tip_at(9) == [
            "2025-10-26 02:30:00 +01:00", "Reported: none", "Clean: 21 °C", "Mark: filled",
        ]  # fmt: skip
        assert tip_at(10)[1] == f"Reported: {2**63 - 1} °C"
        for kind, step in ("Pressed", 3.9), ("Moved", 6), ("Released", 8.1):
            mouse(kind, step, "left")
        assert tip_at(0)[0] == "2025-10-26 02:40:00 +02:00"
        assert browser.texts("#plot-0 > p") == [""]
        browser.click("#plot-0 button")
        assert tip_at(0)[0] == "2025-10-26 02:00:00 +02:00"

        browser.enter("filter", "OPEN do")
        assert browser.texts("figure:not([hidden]) h3") == ["door: open"]
        browser.click("#series a")
        thinned = "This plot is thinned to 28 of 200 points."
        wait_for(lambda: thinned in browser.texts("figure:not([hidden]) > p")[0])
        browser.enter("filter", "spike")
        assert browser.texts("#series a") == ["boiler", SHOWN]
        assert browser.texts("img") == [] and browser.run("document.title") == SHOWN
        browser.resize(380, 800)
        assert browser.run("document.documentElement.scrollWidth") <= 380

        browser.call("Page.navigate", url=(tmp_path / "empty.html").as_uri())
        browser.shows("#headline", ["There were no readings to judge."])
        kinds = [event["method"] for event in browser.events]
        assert "Runtime.exceptionThrown" not in kinds and "Log.entryAdded" not in kinds
        asked = [e["params"]["request"]["url"] for e in browser.events if "request" in e["params"]]
        assert asked and all(url.startswith((tmp_path.as_uri(), "data:")) for url in asked)
