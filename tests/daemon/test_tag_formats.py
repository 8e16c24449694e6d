"""The formats of PLC gateways: Kepware's and Neuron's."""

import time

import pytest
from feeds import NOW, Feed, assert_spoilt_are_taken_or_refused, encoded
from harness import only_mosquitto

from starclean.daemon.sources.settings import EdgeSetting

MS = NOW * 1000


def tag(name, value, quality=True, ms=MS):
    return {"id": name, "v": value, "q": quality, "t": ms}


def envelope(*tags, ms=MS + 9000):
    return {"timestamp": ms, "values": [*tags]}


def upload(**content):
    return {"timestamp": MS, "node": "plc", "group": "fast", **content}


def test_each_kepware_tag_is_a_vertex_with_its_own_time():
    tags = tag("L1.Kiln.Temp", 702, ms=MS + 500), tag("L1.Fan.On", True), tag("L1.Kiln.Temp", 701)
    feed = Feed("kepware")
    assert [
        (u["id"], u["label"], u["attrs"], u["ts"]) for u in feed.send("iotgateway", envelope(*tags))
    ] == [
        ("L1.Fan.On", "Tag", {"value": True}, NOW),
        ("L1.Kiln.Temp", "Tag", {"value": 701}, NOW),
        ("L1.Kiln.Temp", "Tag", {"value": 702}, NOW + 0.5),
    ]
    assert len(feed.messages) == 2


@pytest.mark.parametrize(
    ("value", "quality", "error"),
    [
        (0, False, "quality bad"),
        (0, "false", "quality bad"),
        (7, 64, "quality 64"),
        (7, "Uncertain", "quality uncertain"),
        (7, None, "quality none"),
        (None, True, "null"),
        (float("nan"), 192, "null"),
    ],
)
def test_a_bad_kepware_quality_is_an_error_until_the_next_reading(value, quality, error):
    feed = Feed("kepware", rename={"value": "temperature"})
    feed.send("iotgateway", envelope(tag("a", 20), tag("b", 21), tag("a", value, quality, MS + 1)))
    assert feed.attrs == {"a": {"temperature_error": error}, "b": {"temperature": 21}}
    feed.restart()
    feed.send("iotgateway", envelope(tag("a", 22, ms=MS + 2)))
    assert feed.attrs["a"] == {"temperature": 22}


def test_kepwares_wide_format_repeats_an_old_time_which_is_no_wrong_clock(monkeypatch):
    feed = Feed("kepware")
    for seconds in range(0, 7200, 300):
        monkeypatch.setattr(time, "time", lambda seconds=seconds: NOW + seconds)
        tags = tag("still", 1, ms=MS - 10**11), tag("unread", "", False, 0)
        updates = feed.send("iotgateway", envelope(*tags, ms=MS + seconds * 1000))
        assert [update["ts"] for update in updates] == [NOW - 10**8, NOW + seconds]
    assert feed.attrs == {"still": {"value": 1}, "unread": {"value_error": "quality bad"}}


def test_kepware_with_its_tags_under_their_names():
    feed = Feed("kepware", value="v")
    feed.send("iotgateway", {"values": {"a": 1, "b": {"v": 2, "q": False}, "c": [3, 4]}})
    assert feed.attrs == {"a": {"v": 1}, "b": {"v_error": "quality bad"}, "c": {"v": "[3, 4]"}}


def test_the_parts_of_a_tags_name_are_for_templates():
    edges = [EdgeSetting("on", "{channel}.{device}")]
    feed = Feed("kepware", id="{device}-{name}", edges=edges)
    feed.send("iotgateway", envelope(tag("L1.Kiln.Zone2.Temp", 1)))
    assert feed.edges == {("Kiln-Temp", "on", "L1.Kiln")}


@pytest.mark.parametrize(
    ("form", "payload", "cause"),
    [
        ("kepware", {"timestamp": MS}, "`values` is missing"),
        ("kepware", envelope(5), "an item of `values` is not a JSON object"),
        ("kepware", envelope({"v": 1}), "the `id` of a tag is missing"),
        ("kepware", envelope({"id": "a", "value": 1}), "'a' has no `v`"),
        ("kepware", envelope(tag("a", 1, ms="noon")), "`t` is 'noon'"),
        ("neuron", upload(), "neither `values` nor `tags`"),
        ("neuron", upload(values=[1]), "`values` is not a JSON object"),
        ("neuron", upload(tags=[{"name": "a"}]), "neither a `value` nor an `error`"),
        ("neuron", {"values": {"a": 1}}, "`node` is missing"),
    ],
)
def test_a_gateways_odd_message_is_refused(form, payload, cause):
    Feed(form, topic="plant").refuses("plant", payload, cause)


FAILED = [
    upload(values={"kiln": 701}, errors={"fan": 3002}, metas={}),
    upload(
        tags=[
            {"name": "kiln", "value": 701, "transferPrecision": 1},
            {"name": "fan", "error": 3002},
        ]
    ),
]
MENDED = [upload(values={"fan": 61}, errors={}), upload(tags=[{"name": "fan", "value": 61}])]


@pytest.mark.parametrize("topic", ["/neuron/mqtt/plc/fast", "neuron/mqtt"])
@pytest.mark.parametrize(("failed", "mended"), [*zip(FAILED, MENDED, strict=True)])
def test_a_neuron_error_stands_until_its_tag_reads_again(topic, failed, mended):
    feed = Feed("neuron")
    feed.send(topic, mended)
    assert {update["ts"] for update in feed.send(topic, failed)} == {NOW}
    assert feed.attrs == {"plc/fast/kiln": {"value": 701}, "plc/fast/fan": {"value_error": 3002}}
    feed.restart()
    feed.send(topic, mended)
    assert feed.attrs == {"plc/fast/kiln": {"value": 701}, "plc/fast/fan": {"value": 61}}


def test_neuron_keeps_what_a_driver_says_of_a_tag():
    feed = Feed("neuron", id="{name}")
    feed.send("neuron", upload(values={"a": 1}, metas={"a": {"q": 3}}))
    own_time = {"name": "b", "value": 2, "unit": "bar", "timestamp": MS - 1000, "error": 0}
    tags = [own_time, {"name": "c", "value": 0, "quality": "Bad"}]
    updates = feed.send("neuron", {"timestamp": MS, "device": "plc", "group": "g", "tags": tags})
    assert [update["ts"] for update in updates] == [NOW - 1, NOW]
    assert feed.attrs == {
        "a": {"value": 1, "meta_q": 3},
        "b": {"value": 2, "unit": "bar"},
        "c": {"value_error": "quality bad", "meta_quality": "Bad"},
    }


def test_neuron_passes_over_requests_and_states():
    feed = Feed("neuron")
    assert feed.send("/neuron/x/write/req", upload(tags=[{"tag": "a", "value": 1}])) == []
    assert feed.send("/neuron/x/answers", {"uuid": "1", "error": 0}) == []
    assert feed.send("/neuron/x/state/update", {"timestamp": MS, "states": []}) == []


@pytest.mark.parametrize(
    ("form", "messages"),
    [
        ("kepware", [("iotgateway", envelope(tag("a.b.c", [1]), tag("d", 2, False)))]),
        (
            "neuron",
            [("neuron/a", m) for m in [*FAILED, upload(values={"a": 1}, metas={"a": {"q": 1}})]],
        ),
    ],
)
def test_spoilt_messages_are_taken_or_refused(form, messages, caplog):
    assert_spoilt_are_taken_or_refused(form, messages, caplog)


@only_mosquitto
def test_from_the_broker_to_an_event(site):
    with site.config.open("a") as config:
        config.write('[[sources]]\nformat = "kepware"\n[[sources]]\nformat = "neuron"\n')
    client = site.start("rule readable match (t:Tag) then t.value_error is null")
    client.publish("iotgateway", encoded(envelope(tag("a", 1), tag("b", 0, False))))
    for message in FAILED[0], MENDED[0]:
        client.publish("/neuron/mqtt", encoded(message))
    client.settle()
    events = [(e["state"], e["subject"]) for e in client.on("out/violations/readable")]
    assert sorted(events) == [("closed", "plc/fast/fan"), ("open", "b"), ("open", "plc/fast/fan")]
    site.stop()
