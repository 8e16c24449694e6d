"""The formats of radio networks: The Things Stack, ChirpStack and rtl_433."""

import json

import pytest
from feeds import NOW, Feed, assert_spoilt_are_taken_or_refused

from starclean.daemon.sources.settings import EdgeSetting

TIME, EARLIER = "2025-12-21T03:00:00.250000000Z", "2025-12-21T02:00:00Z"
TTS, CHIRP = "v3/farm@ttn/devices/shed/up", "application/7/device/00aa00bb00cc00dd/event"
EUI, RADIO = "00aa00bb00cc00dd", {"rssi": -71, "snr": 0}


# LoRaWAN


def tts(decoded=None, **more):
    ids = {"device_id": "shed", "application_ids": {"application_id": "farm"}, "dev_eui": "00AA"}
    gateways = [{"rssi": -110, "snr": -7.5}, {"channel_rssi": -71}, {"packet_broker": {}}]
    uplink = {"f_port": 2, "frm_payload": "AAE=", "received_at": TIME, "rx_metadata": gateways}
    uplink |= {} if decoded is None else {"decoded_payload": decoded}
    return {"end_device_ids": ids, "uplink_message": uplink | more}


def event(**more):
    info = {"devEui": EUI, "deviceName": "Shed", "tags": {"room": "barn"}}
    return {"time": TIME, "deviceInfo": info, **more}


def chirp(decoded=None):
    gateways = [{"rssi": -110, "snr": -7.5}, {"rssi": -71}]
    return event(fPort=2, data="AAE=", rxInfo=gateways, object=decoded)


@pytest.fixture(params=["the_things_stack", "chirpstack"])
def uplink(request):
    """It sends a decoder's output, and returns the attributes that have come from decoders."""
    feed, is_tts = Feed(request.param), request.param == "the_things_stack"

    def send(decoded):
        updates = feed.send(*((TTS, tts(decoded)) if is_tts else (f"{CHIRP}/up", chirp(decoded))))
        feed.restart()
        assert {(u["id"], u["ts"]) for u in updates} == {
            ("farm/shed" if is_tts else EUI, NOW + 0.25)
        }
        [attrs] = feed.attrs.values()
        assert attrs.items() >= RADIO.items()
        return {name: v for name, v in attrs.items() if name not in (*RADIO, "device_name")}

    return send


def test_a_draginos_own_sensor_is_the_air_and_its_probe_is_not(uplink):
    own = {"temp_c_sht": 19.5, "hum_sht": 55, "bat_v": 3.05, "temperature": 19.5, "humidity": 55}
    reading = {"TempC_SHT": 19.5, "Hum_SHT": 55, "BatV": 3.05}
    assert uplink(reading | {"TempC_DS": -18}) == own | {"temp_c_ds": -18}
    assert uplink(reading | {"TempC_DS": 327.67}) == own | {"temp_c_ds_error": "no probe"}
    assert uplink({"TempC_SHT": None})["temperature_error"] == "null"


@pytest.mark.parametrize(
    "decoded",
    [
        {
            "temperature_3": 20,
            "relative_humidity_4": 50,
            "barometric_pressure_5": 990,
            "luminosity_6": 7,
        },
        {
            **{"temperatureSensor": {"3": 20}, "humiditySensor": {"4": 50}},
            **{"barometer": {"5": 990}, "illuminanceSensor": {"6": 7}},
        },
    ],
)
def test_cayenne_has_common_names(uplink, decoded):
    common = {"temperature": 20, "humidity": 50, "pressure": 990, "illuminance": 7}
    assert uplink(decoded).items() > common.items()


def test_of_two_cayenne_channels_neither_is_the_temperature(uplink):
    assert uplink({"temperature_1": 20})["temperature"] == 20
    assert uplink({"temperature_2": -18}) == {"temperature_1": 20, "temperature_2": -18}
    assert uplink({"temperature_1": 21}) == {"temperature_1": 21, "temperature_2": -18}


def test_a_battery_in_volts_is_no_percentage(uplink):
    assert uplink({"battery": 4}) == {"battery": 4}
    assert uplink({"battery": 3.6}) == {"battery_voltage": 3.6}
    assert uplink({"battery": 3}) == {"battery_voltage": 3}


def test_a_reading_that_a_decoder_gives_as_text_is_a_number(uplink):
    attrs = uplink({"TempC_SHT": "19.50", "TempC_DS": "327.67", "version": "1.10"})
    assert (attrs["temperature"], attrs["temp_c_ds_error"]) == (19.5, "no probe")
    assert attrs["version"] == "1.10"


def test_the_soil_is_not_the_air(uplink):
    assert uplink({"temperature": 9, "moisture": 30}) == {"probe_temperature": 9, "moisture": 30}
    assert uplink({"temperature": 8}) == {"probe_temperature": 8, "moisture": 30}


def test_a_decoders_field_does_not_hide_the_networks(uplink):
    assert uplink({"rssi": 12, "temperature": 20}) == {"decoded_rssi": 12, "temperature": 20}


def test_an_uplink_that_nothing_has_decoded_is_reported():
    stack, chirpstack = Feed("the_things_stack"), Feed("chirpstack")
    stack.refuses(TTS, tts(), "needs a payload formatter")
    assert stack.attrs == {"farm/shed": RADIO}
    stack.send(TTS, tts(f_port=202))
    chirpstack.refuses(f"{CHIRP}/up", chirp(), "needs a codec")
    chirpstack.refuses(f"{CHIRP}/log", event(code="UPLINK_CODEC", description="no x"), "no x")
    chirpstack.refuses(f"{CHIRP}/up", b"\n\x04abcd", "json = true")
    assert chirpstack.send(f"{CHIRP}/log", event(code="OTAA")) == []


def test_a_normalized_payload_wins_and_has_its_own_times():
    feed = Feed("the_things_stack")
    now = {"air": {"temperature": 20, "relativeHumidity": 50}, "battery": 3.1}
    normalized = [now, {"time": EARLIER, "air": {"temperature": 18}}]
    updates = feed.send(TTS, tts({"temperature": 68}, normalized_payload=normalized))
    assert [(u["ts"], u["attrs"]["temperature"]) for u in updates] == [
        (NOW - 3600, 18),
        (NOW + 0.25, 20),
    ]
    assert feed.attrs["farm/shed"] == {
        **{"temperature": 20, "air_temperature": 20, "decoded_temperature": 68},
        **{"humidity": 50, "air_relative_humidity": 50, "battery_voltage": 3.1, **RADIO},
    }


@pytest.mark.parametrize(
    ("decoded", "normalized"),
    [
        ({"temperature": 9}, [{"soil": {"temperature": 9}}]),
        ({}, [{"air": {"temperature": 20}}, {"air": {"temperature": -18}}]),
    ],
)
def test_a_normalized_payload_without_one_air_has_no_temperature(decoded, normalized):
    feed = Feed("the_things_stack")
    feed.send(TTS, tts(decoded, normalized_payload=normalized))
    assert feed.having("temperature") == {}


def test_the_things_stacks_last_battery_level_counts_once():
    feed = Feed("the_things_stack", id="{dev_eui}")
    message = tts({}, last_battery_percentage={"value": 41.50198, "received_at": EARLIER})
    first = feed.send(TTS, message)[0]
    assert (first["id"], first["attrs"], first["ts"]) == ("00AA", {"battery": 41.5}, NOW - 3600)
    assert [update["attrs"] for update in feed.send(TTS, message)] == [RADIO]


@pytest.mark.parametrize(
    ("more", "battery"),
    [
        ({"batteryLevel": 41.50198}, {"Shed": 41.5}),
        ({"batteryLevel": 0, "externalPowerSource": True}, {}),
        ({"batteryLevel": 0, "batteryLevelUnavailable": True}, {}),
    ],
)
def test_chirpstacks_status_gives_the_battery(more, battery):
    feed = Feed("chirpstack", id="{device_name}", edges=[EdgeSetting("in", "{tags.room}")])
    feed.send(f"{CHIRP}/status", event(margin=6, **more))
    assert (feed.having("battery"), feed.having("margin")) == (battery, {"Shed": 6})
    assert feed.edges == {("Shed", "in", "barn")}


OLD = {"devEUI": EUI, "rxInfo": [{"rssi": -71, "loRaSNR": 0}], "object": {"temperature": 20}}
OLD_IN_BASE64 = OLD | {
    "devEUI": "AKoAuwDMAN0=",
    "object": None,
    "objectJSON": '{"temperature": 20}',
}


@pytest.mark.parametrize("message", [OLD, OLD_IN_BASE64])
@pytest.mark.parametrize(
    "topic", [None, "application/7/device/+/event/up", "application/+/device/+/#"]
)
def test_chirpstack_3(message, topic):
    feed = Feed("chirpstack", topic=topic)
    feed.send(f"{CHIRP}/up", message)
    assert feed.attrs == {EUI: {"temperature": 20, **RADIO}}


# rtl_433

EVENTS, DEVICE = "rtl_433/pi/events", "Acme-TH/2/77"


def heard(second=0, **fields):
    return {
        "time": f"2025-12-21 04:00:{second:02}",
        "model": "Acme-TH",
        "id": 77,
        "channel": 2,
        **fields,
    }


def by_field(feed, content):
    """Publish as rtl_433 does on its devices topics, and return the temperatures that result."""
    fields = {name: value for name, value in content.items() if name != "model"}
    updates = [
        u for k, v in fields.items() for u in feed.send(f"rtl_433/pi/devices/{DEVICE}/{k}", v)
    ]
    return [(u["attrs"]["temperature"], u["ts"]) for u in updates if "temperature" in u["attrs"]]


@pytest.mark.parametrize(
    ("fields", "attrs"),
    [
        ({"temperature_C": 20.5, "humidity": 40}, {"temperature": 20.5, "humidity": 40}),
        ({"temperature_F": 68}, {"temperature": 20, "temperature_f": 68}),
        ({"pressure_hPa": 990}, {"pressure": 990}),
        ({"pressure_kPa": 99.1}, {"pressure": 991}),
        ({"pressure_inHg": 30}, {"pressure": 1015.92}),
        ({"battery_ok": 0}, {"battery_ok": 0, "battery_low": True, "battery": None}),
        ({"battery_ok": 1}, {"battery_low": False, "battery": None}),
        ({"battery_ok": 0.35}, {"battery": 35}),
        ({"rssi": -0.1, "light_lux": 9}, {"rssi_db": -0.1, "rssi": None, "illuminance": 9}),
        ({"temperature_C": 9, "moisture": 30}, {"probe_temperature": 9, "temperature": None}),
        (
            {"model": "Acurite-986", "temperature_F": 5},
            {"probe_temperature": -15, "temperature": None},
        ),
        (
            {"model": "TFA-Pool", "temperature_C": 26},
            {"probe_temperature": 26, "temperature": None},
        ),
        (
            {"type": "TPMS", "pressure_kPa": 230, "temperature_C": 45},
            {"probe_pressure_kpa": 230, "pressure": None, "temperature": None},
        ),
    ],
)
def test_rtl_433_names_and_units(fields, attrs):
    [update] = Feed("rtl_433").send(EVENTS, heard(**fields))
    assert {name: update["attrs"].get(name) for name in attrs} == attrs


@pytest.mark.parametrize(
    ("time", "zone", "ts"),
    [
        ("2025-12-21 04:00:00", None, None),
        ("2025-12-21 04:00:00", "Europe/Berlin", NOW),
        ("2025-12-21T04:00:00.500000+0100", None, NOW + 0.5),
        (str(NOW), None, NOW),
        ("@0.26s", "UTC", None),
    ],
)
def test_rtl_433_time(time, zone, ts):
    [update] = Feed("rtl_433", zone=zone).send(EVENTS, heard(time=time))
    assert (update["id"], update.get("ts")) == (DEVICE, ts)
    assert update["attrs"] == {"model": "Acme-TH", "id_": 77, "channel": 2}


def test_the_repeats_of_a_transmission_are_one_reading():
    feed = Feed("rtl_433")
    assert feed.send(EVENTS, heard(0, temperature_C=20, rssi=-1, sequence_num=0))
    assert not feed.send(EVENTS, heard(1, temperature_C=20, rssi=-2, sequence_num=1))
    assert not feed.send("rtl_433/attic/events", heard(0, temperature_C=20))
    assert feed.send(EVENTS, heard(1, temperature_C=20, id=78))
    assert feed.send(EVENTS, heard(2, temperature_C=21))
    assert feed.send(EVENTS, heard(30, temperature_C=21))


def test_rtl_433s_fields_count_only_without_their_event():
    feed = Feed("rtl_433", zone="Europe/Berlin")
    assert by_field(feed, heard(0, temperature_F=68)) == [(20, NOW)]
    assert by_field(feed, heard(1, temperature_F=68)) == []
    assert feed.send(EVENTS, heard(20, temperature_F=68))
    feed.restart()
    assert by_field(feed, heard(20, temperature_F=68)) == []
    assert by_field(feed, heard(40, temperature_F=68)) == [(20, NOW + 40)]
    assert [*feed.attrs] == [DEVICE]


def test_an_rtl_433_sensor_can_be_named_by_its_channel():
    feed = Feed("rtl_433", id="{model}/{channel}", zone="UTC")
    by_field(feed, heard(0, temperature_C=19))
    feed.send(EVENTS, heard(30, temperature_C=20, id=5))
    assert feed.having("temperature") == {"Acme-TH/2": 20}
    feed.refuses(EVENTS, {"temperature_C": 1}, "`model` is missing")
    assert Feed("rtl_433", topic="radio/events").send("radio/events", heard())


DRAGINO = {"TempC_SHT": 1, "TempC_DS": 327.67, "battery": 3.5, "temperature_1": 2}
NORMALIZED = [{"air": {"temperature": 1}}, {"time": EARLIER, "soil": {"ec": 1}}]
STATUS = {"value": 4.5, "received_at": EARLIER}
MESSAGES = {
    "the_things_stack": [
        (TTS, tts(DRAGINO, normalized_payload=NORMALIZED, last_battery_percentage=STATUS))
    ],
    "chirpstack": [
        *((f"{CHIRP}/up", each) for each in (chirp(DRAGINO), OLD_IN_BASE64)),
        (f"{CHIRP}/status", event(margin=1, batteryLevel=4.5)),
        (f"{CHIRP}/log", event(code="UPLINK_CODEC", description="x")),
    ],
    "rtl_433": [
        (EVENTS, heard(temperature_F=1.5, pressure_PSI=2, battery_ok=0.5, type="x")),
        (f"rtl_433/b/devices/{DEVICE}/time", json.dumps(NOW)),
        (f"rtl_433/b/devices/TPMS/{DEVICE}/temperature_F", "1.5"),
    ],
}


@pytest.mark.parametrize("form", MESSAGES)
def test_spoilt_messages_are_taken_or_refused(form, caplog):
    assert_spoilt_are_taken_or_refused(form, MESSAGES[form], caplog)
