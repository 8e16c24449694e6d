"""The program around the engine. Nothing here is public but the command and its configuration.

cli, commands           the command line
render, account         events and explanations in words
config, credentials     the configuration file, and the secrets that it names
rulebook                the rules that run
run, signals            start and stop the parts below
service, inbox          the event loop: messages to the worker, and its other jobs
session, link           the broker: over all connections, and over one
wire, packets           the socket read in bulk, and PUBLISH and its answers as bytes
worker, intake          the engine's thread: decode, evaluate, commit
pace                    how far time has come while no update says so
sources, clean_stream   devices' own messages in, and readings out again
health, notify, logs    how it is doing, and telling systemd and the journal
metrics, utilization    /metrics
web                     HTTP: the page, the API and the health checks
cluster, cluster_tasks  a Dask cluster: the client, and what its workers run
broker                  the embedded broker
demo                    a simulated site
"""
