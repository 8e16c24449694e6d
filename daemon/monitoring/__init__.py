"""How the daemon is doing.

metrics, utilization   /metrics
logs                   the format of the log
sd_notify              messages to systemd
"""
