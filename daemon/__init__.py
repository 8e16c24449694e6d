"""The program around the engine. Nothing here is public but the command and its configuration.

cli, render           the commands, and events in words
config                the configuration file
run                   starts and stops the parts below
service, inbox, link  the event loop's side: the broker in and out
worker                the engine's thread: decode, evaluate, commit
broker, metrics       the embedded broker, and /metrics
demo                  a simulated site
"""
