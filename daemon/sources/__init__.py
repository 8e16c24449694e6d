"""Sources: devices' own topics and payloads, turned into updates. docs/sources.md describes them.

settings        a [[sources]] table
topics          patterns with captures, and the filters that cover them
followed        the topics that devices have announced, which a source takes as well
router          finds a message's source, and runs the two steps below
formats         step one, from a payload to records: what a format gets and gives
payloads        nested JSON, MessagePack and bare values, as flat fields
mapping         step two, from a record to updates
device_clocks   how far each device's own times are believed
transients      attributes that vanish again, such as an error
quantities      readings in other units, under their common names

The formats, each with the modules that only it uses:

plain, tasmota, shelly, telegraf, senml, rtl_433
zigbee2mqtt                    zigbee_network
sparkplug                      sparkplug_payload
kepware, neuron                tags
the_things_stack, chirpstack   lorawan
home_assistant                 home_assistant_config, home_assistant_entities, value_templates

What several formats share:

devices         names, shapes and times
units           from a device's unit to that of a common name
media           whether a sensor's name says that it measures something other than a room's air
"""
