"""The MQTT packets that come and go by the thousand: PUBLISH and its answers. No I/O.

Numbers in brackets are those of MQTT 3.1.1's normative statements.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from .inbox import Received

KEPT_OF_OVERSIZE = 200
FIRST_FAILURE = 0x80  # of the reason codes
LONGEST_PACKET = (1 << 28) - 1

_PUBLISH, _PUBACK = 3, 4
_PUBLISH_QOS_0, _RETAIN = 0x30, 1
_LONGEST_HEAD = 1 << 18  # a topic and properties; also all of a packet that is no PUBLISH

# By QoS. A broker may send at 2 what an earlier client of the session subscribed to. Answering
# PUBREC only after the commit makes that as safe as 1, and paho completes the exchange.
_RECEIPT_HEADERS = (b"", b"\x40\x02", b"\x50\x02")


class MalformedError(Exception):
    """The receiver of such a packet must close the connection [4.8.0-1]."""


@dataclass
class Framing:
    """What it takes to read one connection's stream."""

    reply: Callable[[bytes], None]
    most_bytes: int  # of a payload; the rest of a longer one is passed over as it arrives
    is_version_5: bool = False
    to_skip: int = 0


@dataclass
class Packets:
    """The whole packets at the start of a buffer."""

    messages: list[Received] = field(default_factory=list)
    confirmed: list[int] = field(default_factory=list)  # the packet ids of PUBACKs
    refused: dict[int, int] = field(default_factory=dict)  # the reason codes of some of those
    others: list[tuple[int, bytes]] = field(default_factory=list)  # first byte and body
    is_held: bool = False  # whether a message was left in the buffer for lack of room
    fault: MalformedError | None = None  # what is wrong with the packet after these


def take_packets(buffer: bytearray, room: int, framing: Framing) -> Packets:
    """Remove packets from the front of `buffer`, with at most `room` messages among them."""
    packets, taken, size = Packets(), framing.to_skip, len(buffer)
    messages = packets.messages
    try:
        while taken + 2 <= size:
            first, length, start = buffer[taken], buffer[taken + 1], taken + 2
            if length > 127:
                length, start = _long_length(buffer, taken + 1)
            end = start + length
            if first >> 4 == _PUBLISH:
                if end > size and (length <= framing.most_bytes or size < start + _LONGEST_HEAD):
                    break
                if len(messages) >= room:
                    packets.is_held = True
                    break
                if not (message := _message(buffer, first, start, end, framing)):
                    break
                messages.append(message)
            elif length > _LONGEST_HEAD:
                raise MalformedError(f"a packet of type {first >> 4} with {length:,} bytes")
            elif end > size:
                break
            elif first >> 4 != _PUBACK:
                packets.others.append((first, bytes(buffer[start:end])))
            elif not first & 15 and (length == 2 or (length > 2 and framing.is_version_5)):
                packets.confirmed.append(buffer[start] << 8 | buffer[start + 1])
                if length > 2 and buffer[start + 2] >= FIRST_FAILURE:
                    packets.refused[packets.confirmed[-1]] = buffer[start + 2]
            else:
                raise MalformedError("a PUBACK with flags, or of the wrong length")
            taken = end
    except MalformedError as fault:
        packets.fault = fault
    framing.to_skip = max(taken - size, 0)
    del buffer[:taken]
    return packets


def _long_length(buffer: bytearray, start: int) -> tuple[int, int]:
    """Return a packet's length and the start of its body. If cut short, they end past `buffer`."""
    length = 0
    for place, byte in enumerate(buffer[start : start + 4]):
        length |= (byte & 127) << 7 * place
        if byte < 128:
            return length, start + place + 1
    if start + 4 <= len(buffer):
        raise MalformedError("a length of more than four bytes")
    return 1, len(buffer)


def _message(
    buffer: bytearray, first: int, start: int, end: int, framing: Framing
) -> Received | None:
    """Return None if the payload is within the limit, and not all there."""
    qos = first >> 1 & 3
    if qos == 3 or end - start < 2:  # [3.3.1-4]
        raise MalformedError("a PUBLISH with QoS 3, or with no topic")
    topic_end = start + 2 + (buffer[start] << 8 | buffer[start + 1])
    payload_start = topic_end + 2 if qos else topic_end
    packet_id = buffer[topic_end:payload_start]
    if framing.is_version_5:
        payload_start = sum(_long_length(buffer, payload_start))  # past the properties
    if payload_start > end or packet_id == b"\0\0":  # [2.3.1-1]
        raise MalformedError("a PUBLISH that is cut short, or has packet id 0")
    try:
        topic = buffer[start + 2 : topic_end].decode()
    except UnicodeDecodeError:  # [1.5.3-1]
        raise MalformedError("a topic that is not UTF-8") from None
    if "\0" in topic:  # [1.5.3-2]
        raise MalformedError("a topic with a null character")
    oversize = 0
    if end - start > framing.most_bytes:
        has_long_head = payload_start - start > _LONGEST_HEAD - KEPT_OF_OVERSIZE
        if has_long_head or end - payload_start > framing.most_bytes:
            oversize = end - (start if has_long_head else payload_start)
            end = payload_start + (0 if has_long_head else KEPT_OF_OVERSIZE)
        elif end > len(buffer):
            return None
    receipt, payload = _RECEIPT_HEADERS[qos] + packet_id, bytes(buffer[payload_start:end])
    return Received(topic, payload, receipt, framing.reply, first & _RETAIN != 0, oversize)


def topic_field(topic: str) -> bytes:
    encoded = topic.encode()
    return len(encoded).to_bytes(2) + encoded


def publish_packet(topic: bytes, packet_id: int, payload: bytes, flags: int = 2) -> bytes:
    """Return a PUBLISH. `topic` comes from `topic_field`, and `flags` is 2 * QoS + retain.

    Under MQTT 5, `payload` starts with the properties. At QoS 0, `packet_id` is left out.
    """
    number = packet_id.to_bytes(2) if flags > _RETAIN else b""
    length = len(topic) + len(number) + len(payload)
    if 127 < length < 1 << 14:  # as that of an event is
        header = (_PUBLISH_QOS_0 | flags) << 16 | (length & 127 | 128) << 8 | length >> 7
        return b"".join((header.to_bytes(3), topic, number, payload))
    parts = [_PUBLISH_QOS_0 | flags]
    while length > 127:
        parts.append(length & 127 | 128)
        length >>= 7
    parts.append(length)
    return b"".join((bytes(parts), topic, number, payload))
