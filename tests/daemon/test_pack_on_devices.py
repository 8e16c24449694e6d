"""The shipped packs on devices that go wrong: what is reported, and what the clean stream says."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import msgspec
import pytest
from box_clock import BoxClock
from feeds import NOW, PACKS, need
from harness import only_mosquitto, wait_for
from test_formats import NBIRTH, NDATA, birth_of, data
from test_home_assistant_format import sensor

from starclean.daemon.intake import Delivery
from starclean.daemon.rulebook import Rulebook
from starclean.daemon.sources.settings import Source
from starclean.daemon.worker import Worker
from starclean.pipeline import parse_rules, replay
from starclean.storage.disk.store import Store

NOON = int(datetime(2027, 3, 3, 12, tzinfo=UTC).timestamp())
MINUTE, HOUR, DAY = 60, 3600, 86_400
ROOMS = {"topic": "{room}/{name}", "id": "{name}", "time": "t"}
ROOMS["edges"] = [{"label": "in", "to": "{room}"}]


class Box:
    """A daemon's worker, with no broker."""

    def __init__(self, store, clock, source, rules=PACKS):
        self._store, self.clock = store, clock
        self._settings = Rulebook(parse_rules(rules), 32, []), [msgspec.convert(source, Source)]
        self.start()

    def start(self):
        rulebook, sources = self._settings
        self.worker = Worker(self._store, rulebook, sources=sources, clean_prefix="starclean")

    def send(self, topic, payload, *, retained=False):
        """Return the messages of the clean stream."""
        before = len(self._out("clean"))
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.worker.handle([Delivery(topic, payload, retained, fingerprint="1")], 0)
        assert not self._out("rejected")
        return self._out("clean")[before:]

    def read(self, name, value, age=None, *, of="temperature", **more):
        """Return the mark of a reading in the hall, and its clean value."""
        timed = {} if age is None else {"t": int(self.clock.time()) - age}
        retained = more.pop("retained", False)
        [clean] = self.send(f"hall/{name}", {of: value, **timed, **more}, retained=retained)
        return clean.get("marks", {}).get(of, "good"), clean["attrs"][of]

    def wait(self, seconds):
        self.clock.leap(seconds)
        self.worker.idle_clock.rest()
        self.worker.wait()

    def _out(self, kind):
        entries = (entry for _, entry in self._store.outgoing(0, 10**6))
        return [json.loads(e.payload) for e in entries if e.topic.startswith(f"out/{kind}")]

    @property
    def open(self):
        standing = self.worker.engine.announced.standing
        return {(rule, subject) for kind, rule, subject in standing if kind == "violation"}

    @property
    def ever_reported(self):
        return {event["rule"] for event in self._out("violations")}


@pytest.fixture
def box_with(tmp_path, monkeypatch):
    def make(source=ROOMS, start_s=NOON, **more):
        (clock := BoxClock(tmp_path / "clock", start_s)).install(monkeypatch.setattr)
        return Box(store, clock, source, **more)

    with Store(tmp_path / "store") as store:
        yield make


@pytest.fixture
def box(box_with):
    return box_with()


QUANTITIES = pytest.mark.parametrize(("of", "far"), [("temperature", 30), ("humidity", 60)])


@QUANTITIES
@pytest.mark.parametrize("age", [0, None])
def test_fresh_neighbours_outvote_a_reading(box, of, far, age):
    box.read("a", far, age, of=of), box.read("b", far, age, of=of)
    assert box.read("c", 12, age, of=of) == ("fixed", far)


@QUANTITIES
@pytest.mark.parametrize("age", [0, None])
def test_dead_neighbours_get_no_vote(box, of, far, age):
    box.read("a", far, age, of=of), box.read("b", far, age, of=of)
    box.wait(HOUR)
    assert box.read("c", 12, age, of=of) == ("good", 12)


@QUANTITIES
def test_a_retained_reading_gets_no_vote_until_its_device_reports(box, of, far):
    box.read("a", far, of=of, retained=True), box.read("b", far, of=of, retained=True)
    assert box.read("c", 12, of=of) == ("good", 12)
    box.read("a", far + 1, of=of), box.read("b", far + 1, of=of)
    assert box.read("c", 13, of=of) == ("fixed", far + 1)


def test_readings_that_waited_at_the_broker_are_not_compared_even_if_the_link_breaks(box):
    box.read("a", 20)
    box.clock.leap(5 * HOUR)
    box.start()
    box.read("a", 30)
    box.worker.idle_clock.hold()
    box.read("b", 30), box.read("d", 30)
    assert box.read("c", 21) == ("good", 21)
    assert box.read("c", 200) == ("suspect", 200)


@QUANTITIES
@pytest.mark.parametrize("age", [10 * MINUTE, 7 * HOUR, 200 * DAY])
def test_a_backlog_is_not_fixed_to_the_present(box, of, far, age):
    box.read("a", far, 0, of=of), box.read("b", far, 0, of=of)
    assert box.read("c", 12, age, of=of) in [("good", 12), ("late", 12)]


def test_a_late_reading_is_judged_by_itself_and_keeps_its_time(box):
    box.read("a", 20, 0)
    assert box.read("a", 19, HOUR) == ("late", 19)
    [clean] = box.send("hall/a", {"temperature": 850, "t": NOON - 2 * HOUR})
    assert (clean["quality"], clean["ts"]) == ("suspect", NOON - 2 * HOUR)
    assert clean["violations"] == ["temperature_possible"] and not box.open


@pytest.mark.parametrize("before", [1, 2, 8])
@pytest.mark.parametrize("spike", [[85], [-127], [45], [-127, -127]])
def test_the_sound_reading_after_a_spike_is_good(box, before, spike):
    marks = []
    for value in [20] * before + spike + [20.1]:
        box.wait(MINUTE)
        marks.append(box.read("a", value, 0)[0])
    assert marks == ["good"] * before + ["suspect"] * len(spike) + ["good"]


def test_the_sound_reading_after_a_spike_is_good_also_after_an_outage(box):
    for minutes, value in [(1, 20)] * 5 + [(300, 12), (1, 45), (1, 12)]:
        box.wait(minutes * MINUTE)
        mark, _ = box.read("a", value, 0)
    assert mark == "good"


def test_a_null_is_suspect_and_reported_until_the_probe_is_back(box):
    box.read("a", 20)
    assert box.read("a", None) == ("suspect", None)
    box.wait(DAY)
    assert box.open == {("temperature_readable", "a")}
    assert box.read("a", 21) == ("good", 21) and box.open == {("temperature_readable", "a")}
    box.wait(11 * MINUTE)
    assert not box.open


def test_a_temperature_that_an_update_removes_is_reported_as_soon_as_a_silent_one():
    def reading(name, value, hour):
        return [{"op": "vertex", "id": name, "attrs": {"temperature": value}, "ts": hour * HOUR}]

    messages = [reading("quiet", 20, 1), reading("null", 20, 1)]
    messages += [reading("null", None, hour) for hour in range(2, 9)]
    opened = {e["subject"]: e["ts"] for e in replay(parse_rules(PACKS), messages)}
    assert opened == {"quiet": 4 * HOUR + 1, "null": 4 * HOUR + 1}


def test_fahrenheit_is_checked_and_compared(box):
    box.read("a", 20), box.read("b", 20)
    assert box.read("c", 69, of="temperature_f")[0] == "good" and not box.open
    assert box.send("hall/c", {"temperature_f": 185})[0]["quality"] == "fixed"
    assert ("temperature_possible", "c") in box.open


def test_a_bridges_cached_state_is_no_sign_of_life(box_with):
    box = box_with({"format": "zigbee2mqtt"})
    box.send("zigbee2mqtt/bridge/devices", [{"ieee_address": "1", "friendly_name": "a"}])
    box.send("zigbee2mqtt/a", {"temperature": 12.5, "linkquality": 90})
    box.wait(31 * HOUR)
    box.send("zigbee2mqtt/a", {"temperature": 12.5, "linkquality": None})
    assert box.open == {("temperature_not_silent", "a"), ("device_not_silent", "a")}
    assert box.ever_reported == {"temperature_not_silent", "device_not_silent"}


def test_a_device_that_reports_on_change_is_silent_only_when_it_is_offline(box_with):
    need("sparkplug")
    box = box_with({"format": "sparkplug"})
    box.send(NBIRTH, birth_of(b"Temperature"))
    box.wait(2 * DAY)
    assert box.send(NDATA, data(20, 1))[0]["quality"] == "good" and not box.ever_reported
    box.wait(DAY)
    box.send("spBv1.0/g/NDEATH/n", data(0, 0))
    assert box.open == {("temperature_not_silent", "g/n")}


def test_historical_readings_are_judged_and_not_applied(box_with):
    need("sparkplug")
    box = box_with({"format": "sparkplug"}, NOW)
    box.send(NBIRTH, birth_of(b"Temperature"))
    for seq, (value, quality) in enumerate([(850, "suspect"), (19, "late")], 1):
        [clean] = box.send(NDATA, data(value, seq, is_historical=True, timestamp=NOW * 1000 - 500))
        assert (clean["quality"], clean["ts"]) == (quality, NOW - 0.5)
    assert not box.ever_reported


@pytest.mark.parametrize("is_timed", [False, True])
@pytest.mark.parametrize(
    ("wrong_s", "error"),
    [(36, "unset"), (946_684_840, "unset"), (NOON - 900 * DAY, "unset"), (NOON + HOUR, "ahead"),
     (NOON + 9000 * DAY, "ahead")],
)  # fmt: skip
def test_a_wrong_clock_is_reported_and_blinds_no_check(box, wrong_s, error, is_timed):
    box.send("lab/other", {"temperature": 20, **({"t": NOON} if is_timed else {})})
    box.read("a", 21, 0)
    box.wait(10 * MINUTE)
    [clean] = box.send("hall/a", {"temperature": 120, "t": wrong_s})
    assert (clean["quality"], clean["attrs"]["clock_error"]) == ("suspect", error)
    assert {("clock_right", "a"), ("temperature_possible", "a")} <= box.open
    box.wait(10 * MINUTE)
    assert box.read("a", 22, 0) == ("good", 22)
    box.wait(11 * MINUTE)
    assert not box.open
    assert "temperature_not_silent" not in box.ever_reported


def test_a_clock_that_is_ahead_does_not_become_right_by_waiting_at_the_broker(box):
    box.read("c", 12, -HOUR)
    box.clock.leap(HOUR)
    box.start()
    box.read("a", 30, 0), box.read("b", 30, 0)
    assert box.read("c", 12, 0) == ("good", 12) and box.open == {("clock_right", "c")}


def test_a_clock_that_has_gone_back_and_stays_behind_is_found_out(box):
    box.read("a", 21, 0)
    marks = []
    for _ in range(4):
        box.wait(4 * MINUTE)
        marks.append(box.read("a", 21, HOUR)[0])
    assert marks == ["late"] * 3 + ["good"] and box.open == {("clock_right", "a")}


def test_a_backlog_that_catches_up_is_no_wrong_clock(box):
    for age in range(5 * HOUR, -1, -HOUR):
        box.wait(5 * MINUTE)
        box.read("a", 21, age)
    assert "clock_right" not in box.ever_reported


def test_the_repeated_hour_of_autumn_hides_no_fault(box_with):
    start_s = int(datetime(2027, 10, 31, 0, 30, tzinfo=UTC).timestamp())
    box, found = box_with(ROOMS | {"zone": "Europe/Berlin"}, start_s), []
    for step, value in enumerate([20, 20, 20, 120, 20]):
        local = datetime.fromtimestamp(start_s + 1200 * step, ZoneInfo("Europe/Berlin"))
        [clean] = box.send("hall/a", {"temperature": value, "t": f"{local:%Y-%m-%dT%H:%M:%S}"})
        found.append((clean["ts"] - start_s, clean["quality"]))
        box.wait(1200)
    assert found == [(0, "good"), (1200, "good"), (2400, "good"), (3600, "suspect"), (4800, "good")]


def test_an_hour_of_silence_across_the_change_of_time_is_no_jump(box_with):
    now_s = int(datetime(2027, 10, 31, 0, 35, tzinfo=UTC).timestamp())
    box = box_with(ROOMS | {"zone": "Europe/Berlin"}, now_s)
    box.read("a", 20, t="2027-10-31T02:35:00")
    box.wait(HOUR + 6)
    assert box.read("a", 12, t="2027-10-31T02:35:06") == ("good", 12)


def test_a_device_that_first_reports_in_the_second_pass_soon_has_its_right_times(box_with):
    now_s = int(datetime(2027, 10, 31, 1, 5, tzinfo=UTC).timestamp())
    box = box_with(ROOMS | {"zone": "Europe/Berlin"}, now_s)
    for minute in 5, 15, 25:
        [clean] = box.send("hall/a", {"temperature": 20, "t": f"2027-10-31T02:{minute:02}:00"})
        box.wait(10 * MINUTE)
    assert clean["ts"] == now_s + 20 * MINUTE and not box.ever_reported


def test_a_backlog_from_the_repeated_hour_is_not_fixed_to_the_present(box_with):
    """The times could be those of the last hour, but are those of the hour before."""
    now_s = int(datetime(2027, 10, 31, 1, 55, tzinfo=UTC).timestamp())
    box = box_with(ROOMS | {"zone": "Europe/Berlin"}, now_s)
    box.read("a", 30, 0), box.read("b", 30, 0)
    for minute in 55, 5, 15, 25, 35, 45, 55:
        assert box.read("c", 12, t=f"2027-10-31T02:{minute:02}:00")[1] == 12
    assert "room_temperatures_agree" not in box.ever_reported


def test_each_tag_in_a_list_has_its_own_time_and_quality(box_with):
    source = {"topic": "gw", "each": "data.values", "id": "{plc}/{id}", "time": "t", "quality": "q"}
    box = box_with(source, rules="rule r match (s) then s.v between 0 and 400")
    tags = [{"id": "oven", "v": 999, "q": 192, "t": NOON - 2}, {"id": "fan", "v": 0, "q": False}]
    oven, fan = box.send("gw", {"plc": "p", "data": {"values": tags}})
    assert (oven["id"], oven["ts"], oven["quality"]) == ("p/oven", NOON - 2, "suspect")
    assert (fan["attrs"]["v"], fan["attrs"]["v_error"]) == (None, "quality false")
    assert fan["quality"] == "suspect" and box.open == {("r", "p/oven")}
    [fan] = box.send("gw", {"plc": "p", "data": {"values": [{"id": "fan", "v": 3, "q": "Good"}]}})
    assert (fan["quality"], fan["attrs"]["v_error"]) == ("good", None)


def test_tags_under_their_names_can_be_the_attributes_of_one_vertex(box_with):
    source = {"topic": "gw", "each": "tags", "pick": ["value"], "rename": {"value": "{key}"}}
    clean = box_with(source).send("gw", {"tags": {"oven": 180, "fan": {"value": 3}}})
    assert [(c["id"], c["attrs"]) for c in clean] == [("gw", {"oven": 180}), ("gw", {"fan": 3})]


@pytest.mark.parametrize(("field", "settings"), [("errors", {}), ("bad", {"transient": ["bad"]})])
def test_a_field_that_vanishes_is_removed_also_after_a_restart(box_with, field, settings):
    box = box_with({"topic": "m", **settings}, rules=f"rule r match (s) then s.{field}_a is null")
    box.send("m", {"v": 1, field: {"a": 3002}})
    assert box.open == {("r", "m")}
    box.start()
    box.send("m", {"v": 1, field: {}})
    assert not box.open


def test_the_packs_warn_of_no_attribute_that_only_a_fault_brings(box):
    box.read("a", 20)
    box.worker.renew_warnings()
    [warnings] = box.worker.warnings
    assert "`co2`" in warnings and "_error" not in warnings and "_retained" not in warnings
    assert "did you mean `temperature`" not in warnings


def with_source(site, text):
    site.config.write_text(f"{site.config.read_text()}[[sources]]\n{text}\n")
    return site.start(PACKS)


@only_mosquitto
def test_a_node_that_was_born_too_early_is_asked_for_a_rebirth_and_then_read(site):
    need("sparkplug")
    client = with_source(site, 'format = "sparkplug"\nrebirth = true')
    client.subscribe("spBv1.0/g/NCMD/n")
    client.publish(NDATA, data(850, 5))
    wait_for(lambda: any(b"Node Control/Rebirth" in payload for _, payload in client.received))
    client.publish(NBIRTH, birth_of(b"Temperature"))
    client.publish(NDATA, data(850, 1))
    wait_for(lambda: "temperature_possible" in [event["rule"] for event in client.events])


@only_mosquitto
def test_an_announced_topic_is_followed_also_over_a_restart(site):
    client = with_source(site, 'format = "home_assistant"')
    topic, config = sensor()
    client.publish("node/air/state", "850", retain=True)
    client.publish(topic, json.dumps(config), retain=True)
    wait_for(lambda: [event["state"] for event in client.events] == ["open"])
    site.stop()
    client.publish("node/air/state", "20")
    site.start()
    subject = client.events[0]["subject"]
    wait_for(lambda: site.api("explain", vertex=subject)["clearing"])
