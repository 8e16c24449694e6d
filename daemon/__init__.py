"""The program around the engine. Nothing here is public but the command and its configuration.

cli, commands, text     the command line, and events and explanations in words
config, rulebook        the configuration file, and the rules that run
run, signals            start and stop the parts below
footprint               keeps the memory of the process small
control                 the socket through which commands reach the daemon
service, session        the event loop, and the broker over all connections
outbox, set_aside       events on their way out, and those that the broker can never take
topics                  the topic of each event
mqtt                    one connection to the broker, and the embedded broker
worker, intake          the engine's thread: decode, evaluate, commit
memory_guard            when input must pause for want of memory
idle_clock              how far time has come while no update says so
sources, clean_stream   devices' own messages in, and readings out again
evidence, late_readings which rules may mark a reading of the clean stream
alarms                  violations grouped by their cause, and people's mutes and other decisions
notifications           tell people of the alarms, through Apprise and Alertmanager
archive                 writes the history of violations, fixes and readings
home_assistant          announces entities by Home Assistant's MQTT discovery
loads                   what each loaded file gave, so that a later load can remove it
health, monitoring      how it is doing: for systemd, the journal and /metrics
web, http_settings      HTTP: the page, the API, the health checks and logins
cases                   the tests that a rule's author writes
cluster                 a Dask cluster
demo                    a simulated site
"""
