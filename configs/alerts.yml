# Prometheus alerts for starclean. `critical`: data is not being checked, or events are not being
# delivered. `warning`: look today. These watch the daemon. For alerts that name a device and its
# rule, see [[alertmanager]] in docs/notifications.md.

groups:
  - name: starclean
    rules:
      - alert: StarcleanDown
        expr: up{job="starclean"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: starclean on {{ $labels.instance }} does not answer
          description: >-
            Run `systemctl status starclean` and `journalctl -u starclean` on its box. If it is
            running, check the network, and that `http.listen` is the address that Prometheus asks.
            A daemon with users also needs a token; see docs/access.md.

      # systemd starts a failed or stuck daemon again too soon for the other alerts to notice.
      - alert: StarcleanRestarting
        expr: changes(process_start_time_seconds{job="starclean"}[30m]) >= 5
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: starclean on {{ $labels.instance }} keeps restarting
          description: >-
            Unless someone is restarting it, `journalctl -u starclean` says why it ends. Look for
            a lack of memory, a watchdog timeout or a damaged store.

      - alert: StarcleanEngineStuck
        expr: starclean_healthy == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: starclean on {{ $labels.instance }} makes no progress
          description: >-
            Check whether its disk hangs or the box is swapping, then run
            `systemctl restart starclean`. The broker sends unfinished messages again.

      # The store's limit reads 0 until the start is over, which can take minutes.
      - alert: StarcleanBrokerDown
        expr: starclean_mqtt_connected == 0 and starclean_store_limit_bytes > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: starclean on {{ $labels.instance }} has no connection to its MQTT broker
          description: >-
            `starclean status` gives the reason. Check that the broker runs, and the address,
            password and certificates under [mqtt]. The daemon keeps trying by itself.

      - alert: StarcleanInputPaused
        expr: starclean_input_paused == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            starclean on {{ $labels.instance }} takes no updates: its {{ $labels.reason }} is full
          description: >-
            {{ if eq $labels.reason "disk" }}Make room on the store's disk.
            {{- else if eq $labels.reason "store" }}Raise `limits.store_mb`, and run
            `systemctl reload starclean`.
            {{- else if eq $labels.reason "memory" }}Raise the service's MemoryMax, or stop other
            programs: `starclean status` says which.
            {{- else }}Check that the broker takes events: `starclean status` says if it refuses.
            {{- end }} Input then resumes by itself. Until then updates wait at the broker, which
            drops them once its own queue is full.

      # A broker that is away for good has the alert above.
      - alert: StarcleanOutputStalled
        expr: starclean_output_stalled == 1 and max_over_time(starclean_mqtt_connected[90s]) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The broker takes no events from starclean on {{ $labels.instance }}
          description: >-
            `starclean status` gives the reason. Mend the broker's ACL or quota, or the link to it.
            The events wait on disk, and are delivered when the broker takes them.

      - alert: StarcleanBrokerRefuses
        expr: starclean_mqtt_refusals > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The broker refuses a topic of starclean on {{ $labels.instance }}
          description: >-
            It refuses a subscription, whose messages are then not checked, or the status.
            `starclean status` names the topic. Mend the broker's ACL; the daemon keeps asking.

      - alert: StarcleanNotificationsFail
        expr: starclean_destinations_failing > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Notifications of starclean on {{ $labels.instance }} do not get through
          description: >-
            `starclean status` names the destination and the reason. Mend it, and try it with
            `starclean notify-test`. What could not be told is kept, and the daemon keeps trying.

      - alert: StarcleanHistoryFails
        expr: starclean_history_failing > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: starclean on {{ $labels.instance }} cannot write its history
          description: >-
            The page and the notifications may be out of date. `starclean status` says why. Make
            room on the disk, or mend the rights of the store's folder `history`.

      - alert: StarcleanMessagesSetAside
        expr: increase(starclean_messages_set_aside_total[1h]) > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: The broker cannot take some messages of starclean on {{ $labels.instance }}
          description: >-
            A short stand-in was published for each, and /api/set-aside has the whole of it. Raise
            the broker's limit on a message's size, and restart the daemon.

      # Most of a backlog is at the broker: with 2,000 in flight, only 1,000 may wait here. Large
      # messages fill the queue's 16 MB sooner, hence the second test: over two seconds of work.
      # Medians ignore bursts.
      - alert: StarcleanBacklog
        expr: |
          (
            quantile_over_time(0.5, starclean_queue_depth[5m]) > 500
            or quantile_over_time(0.5, starclean_queue_depth[5m])
              > 2 * rate(starclean_messages_received_total[5m])
          )
          unless on (job, instance) (starclean_input_paused == 1 or starclean_healthy == 0)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: starclean on {{ $labels.instance }} cannot keep up with its updates
          description: >-
            Events come late, and the broker drops updates once its queue is full. Look for a
            device that floods the broker, run `starclean plan` on the rules to find one that
            compares all pairs, and send readings in lists rather than one a message.

      # It holds more than five minutes have added, so the oldest event has waited that long.
      - alert: StarcleanOutboxGrowing
        expr: |
          (
            starclean_outbox_depth
              > increase(starclean_events_total[5m]) + increase(starclean_updates_rejected_total[5m])
            or starclean_outbox_depth > starclean_outbox_limit / 4
          )
          and starclean_mqtt_connected == 1
          unless starclean_output_stalled == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Events of starclean on {{ $labels.instance }} are piling up
          description: >-
            {{ $value | humanize }} events wait on disk for the broker, and input pauses at
            `limits.outbox_events`. Check the broker's load and the network.

      # `for` outlasts the first window, so that a stray message alerts nobody.
      - alert: StarcleanRejects
        expr: |
          increase(starclean_updates_rejected_total[20m]) > 0
          or increase(starclean_updates_rejected_total[1h]) > 100
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: starclean on {{ $labels.instance }} is rejecting messages
          description: >-
            Their updates are not applied. Subscribe to PREFIX/out/rejected, which gives the topic
            and the fault of each, and mend the sender.

      - alert: StarcleanRulesUnusable
        expr: starclean_rules_loaded == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: starclean on {{ $labels.instance }} cannot use its rule files or settings
          description: >-
            The last good rules still run. `starclean status` shows the mistake. Mend it, and run
            `systemctl reload starclean`.

      - alert: StarcleanDiskLow
        expr: |
          starclean_disk_free_bytes < starclean_disk_size_bytes / 10
          and starclean_disk_free_bytes < 10e9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The disk of starclean on {{ $labels.instance }} is nearly full
          description: >-
            {{ $value | humanize }}B are left, and input pauses when none are. Delete other files,
            or stop the daemon and run `starclean compact`.

      # Use rises and falls with each snapshot, and it is the peak that pauses input.
      - alert: StarcleanStoreNearLimit
        expr: max_over_time(starclean_store_used_bytes[1h]) / (starclean_store_limit_bytes > 0) > 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The store of starclean on {{ $labels.instance }} is near its limit
          description: >-
            It has reached {{ $value | humanizePercentage }} of `limits.store_mb`, at which input
            pauses. Raise that and run `systemctl reload starclean`, or delete vertices that are no
            longer needed. Look for a sender that keeps making up new ids.

      # The tables spill to keep two reserves free, so less means that they have no more to give.
      - alert: StarcleanMemoryLow
        expr: |
          starclean_memory_room_bytes < 1.5 * starclean_memory_reserve_bytes
          unless on (job, instance) starclean_input_paused == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: starclean on {{ $labels.instance }} is about to run out of memory
          description: >-
            It may take only {{ $value | humanize1024 }}B more, and will soon pause its input. Raise
            the service's MemoryMax, stop other programs, or delete vertices that are no longer
            needed.

      # A GPU that has failed stays out of use until a restart. A full one is tried again.
      - alert: StarcleanGpuFallback
        expr: |
          max_over_time(starclean_gpu_fallbacks_total{reason!="memory"}[5m]) > 0
          or increase(starclean_gpu_fallbacks_total{reason="memory"}[20m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: starclean on {{ $labels.instance }} does a GPU's work on the CPU
          description: >-
            The results are the same, but may come later.
            {{ if eq $labels.reason "memory" }}The GPU is short of memory: stop other programs on
            it, or raise `engine.device_budget_mb` and restart the daemon.
            {{- else }}Run `starclean doctor`, mend what it finds, and restart the daemon. To do
            without a GPU, set `engine.backend` to "cpu".{{ end }}
