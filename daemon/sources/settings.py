"""A [[sources]] table of the configuration."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, field

Text = Annotated[str, Meta(min_length=1, max_length=4096)]
FormatName = Literal[
    "plain", "zigbee2mqtt", "tasmota", "shelly", "telegraf", "senml", "sparkplug",
    "kepware", "neuron", "the_things_stack", "chirpstack", "rtl_433", "home_assistant",
]  # fmt: skip


class EdgeSetting(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    label: Text
    to: Text
    to_label: Text | None = None


class Source(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    format: FormatName = "plain"
    topic: Text | None = None
    id: Text | None = None
    label: Text | None = None
    value: Text = "value"
    pick: list[Text] | None = None
    rename: dict[str, Text] = field(default_factory=dict)
    types: dict[str, Literal["number", "text", "boolean"]] = field(default_factory=dict)
    scale: dict[str, int | float] = field(default_factory=dict)
    offset: dict[str, int | float] = field(default_factory=dict)
    attrs: dict[str, str | int | float | bool] = field(default_factory=dict)
    edges: list[EdgeSetting] = field(default_factory=list)
    time: Text | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    time_format: Text | None = None
    zone: Text | None = None
    each: Text | None = None
    quality: Text | None = None
    good: list[str | int | bool] | None = None
    transient: list[Text] | None = None
    rebirth: bool = False
