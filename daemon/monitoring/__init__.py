"""How the daemon is doing.

metrics, utilization   /metrics
logs                   the format of the log
watch                  says which rule holds the engine up
sd_notify              messages to systemd
"""
