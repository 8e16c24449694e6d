"""Framing, against packets that the tests build by themselves."""

import random

import pytest
from scripted import MALFORMED, packet, puback, publish

from starclean.daemon.mqtt.packets import Framing, publish_packet, take_packets, topic_field

# On both sides of each length at which the length field grows.
SIZES = [0, 1, *range(120, 130), *range(16_376, 16_386), *range(2_097_144, 2_097_154)]


def taken(
    chunks,
    room=1000,
):
    framing = Framing(print, 1 << 22)
    buffer, messages, confirmed, others = bytearray(), [], [], []
    for chunk in chunks:
        buffer += chunk
        while True:
            packets = take_packets(buffer, room, framing)
            assert packets.fault is None and len(packets.messages) <= room
            messages += [(each.topic, each.payload, each.receipt) for each in packets.messages]
            confirmed += packets.confirmed
            others += packets.others
            if not packets.is_held:
                break
    assert not buffer
    return messages, confirmed, others


def test_a_stream_may_be_cut_at_any_byte():
    stream = b"".join(
        [
            publish(b"plain", qos=0, topic=b"a"),
            puback(0x8001),
            publish(b"x" * 200, 0x0100, topic="é/☃".encode(), flags=1),
            packet(0xD0, b""),
            publish(b"", 0xFFFF, topic=b"b", flags=8),
            packet(0x90, b"\0\1\1"),
            publish(b"twice", 2, qos=2, topic=b"c"),
        ]
    )
    messages = [
        ("a", b"plain", b""),
        ("é/☃", b"x" * 200, b"\x40\x02\x01\x00"),
        ("b", b"", b"\x40\x02\xff\xff"),
        ("c", b"twice", b"\x50\x02\x00\x02"),
    ]
    expected = messages, [0x8001], [(0xD0, b""), (0x90, b"\0\1\1")]
    for cut in range(len(stream)):
        assert taken([stream[:cut], stream[cut:]]) == expected
    assert taken(bytes([byte]) for byte in stream) == taken([stream], room=1) == expected


def test_lengths_of_one_to_four_bytes():
    r = random.Random(1)
    for size in SIZES:
        payload = r.randbytes(size)
        whole = publish(payload, 258, topic=b"t")
        assert publish_packet(topic_field("t"), 258, payload) == whole
        chunks = [*(whole[at : at + 1] for at in range(6)), whole[6:]]
        assert taken(chunks)[0] == [("t", payload, puback(258))]


def test_without_room_only_messages_wait():
    buffer = bytearray(puback(1) + publish(b"{}", 5) + puback(2))
    packets = take_packets(buffer, 0, Framing(print, 1 << 20))
    assert (packets.confirmed, packets.messages, packets.is_held) == ([1], [], True)
    assert buffer == publish(b"{}", 5) + puback(2)


@pytest.mark.parametrize("name", MALFORMED)
def test_nothing_is_taken_from_a_malformed_packet_on(name):
    good = publish(b"{}", 1)
    packets = take_packets(bytearray(good + MALFORMED[name] + good), 10, Framing(print, 1 << 20))
    assert packets.fault and len(packets.messages) == 1 and not packets.confirmed


@pytest.mark.parametrize("properties", [None, b"\0", b"\x80\x01" + bytes(128)])
def test_a_payload_past_the_limit_is_passed_over_and_never_held(properties):
    most, r = 1 << 20, random.Random(1)
    payloads = [r.randbytes(size) for size in (most, most + 1, 3, 5 * most, 0)]
    stream = b"".join(publish((properties or b"") + payload, 1) for payload in payloads)
    framing, buffer, messages = Framing(print, most, bool(properties)), bytearray(), []
    for start in range(0, len(stream), 50_001):
        buffer += stream[start : start + 50_001]
        messages += take_packets(buffer, 10, framing).messages
        assert len(buffer) < most + 1000
    assert [(each.payload, each.oversize) for each in messages] == [
        (payload, 0) if len(payload) <= most else (payload[:200], len(payload))
        for payload in payloads
    ]
