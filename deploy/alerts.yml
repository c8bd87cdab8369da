# Prometheus rules, for a scrape job named streamfair. Alerts in docs/operations.md has each fix.
groups:
  - name: streamfair
    rules:
      - alert: StreamfairDown
        expr: up{job="streamfair"} == 0
        for: 2m
        labels: { severity: page }
        annotations: { summary: "An instance does not answer. Its last log line says why it stopped." }
      - alert: StreamfairNotReady
        expr: streamfair_ready == 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "An instance is not ready. /readyz says what it waits for." }
      - alert: StreamfairCannotCommit
        expr: streamfair_stalled_seconds > 60
        labels: { severity: page }
        annotations: { summary: "A partition cannot commit. /readyz says why." }
      - alert: StreamfairStalled
        expr: >-
          sum by (instance) (streamfair_lag_events) > 0
          and on (instance) rate(streamfair_commit_seconds_count[5m]) == 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "Events are waiting and nothing is being committed." }
      - alert: StreamfairFallingBehind
        expr: streamfair_lag_events > 100000 and deriv(streamfair_lag_events[10m]) > 0
        for: 10m
        labels: { severity: page }
        annotations: { summary: "A backlog is growing. Retention must not reach it." }
      - alert: StreamfairLogFailing
        expr: increase(streamfair_log_failures_total[15m]) > 20
        labels: { severity: ticket }
        annotations: { summary: "Commits keep failing, and each failure costs a restore." }
      - alert: StreamfairMemoryFilling
        expr: streamfair_memory_charged_bytes / streamfair_memory_budget_bytes > 0.75
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: "Pools take most of the memory budget. At 7/8, new ones are rejected." }
      - alert: StreamfairOutOfMemory
        expr: increase(streamfair_memory_rejections_total[15m]) > 0
        labels: { severity: page }
        annotations: { summary: "Events are rejected for lack of memory. /rejects has them." }
      # These two leave out the instance, so that their clocks run on when a partition changes hands.
      - alert: StreamfairItemsWaiting
        expr: sum without (instance, pod, partition) (streamfair_waiting_items) > 0
        for: 30m
        labels: { severity: ticket }
        annotations: { summary: "For half an hour, items have been waiting for an agent. /pools says where." }
      - alert: StreamfairPoolsUnfair
        expr: sum without (instance, pod, partition) (streamfair_unfair_pools) > 0
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: "A pool is not EF1, or not level. /pools says which, and why." }
      - alert: StreamfairMqttLoss
        expr: >-
          increase(streamfair_mqtt_sessions_lost_total[15m]) > 0
          or (streamfair_mqtt_sessions_lost_total > 0 and time() - process_start_time_seconds < 900)
          or increase(streamfair_mqtt_left_out_total[15m]) > 0
        labels: { severity: page }
        annotations: { summary: "Events or changes may be missing on MQTT. The log says which." }
      - alert: StreamfairWebhookBehind
        expr: max without (instance, pod, partition) (streamfair_webhook_lag_seconds) > 300
        labels: { severity: page }
        annotations: { summary: "A webhook is over five minutes behind. The log says why it fails." }
      # A counter can rise before its first scrape, so after a start any count at all is news.
      - alert: StreamfairWebhookLoss
        expr: >-
          increase(streamfair_webhook_expired_total[15m]) > 0
          or increase(streamfair_webhook_skipped_total[15m]) > 0
          or (streamfair_webhook_expired_total + streamfair_webhook_skipped_total > 0
          and on (instance) time() - process_start_time_seconds < 900)
        labels: { severity: page }
        annotations: { summary: "A webhook will never get some changes. The log says which." }
      - alert: StreamfairTokensStale
        expr: streamfair_tokens_stale == 1
        for: 2m
        labels: { severity: ticket }
        annotations: { summary: "The file of tokens is bad, so a revoked token may still work. The log names the line." }
      - alert: StreamfairAllocatorFailing
        expr: increase(streamfair_rejections_total{code="allocator_failed"}[15m]) > 0
        labels: { severity: ticket }
        annotations: { summary: "An allocator raised an error. /rejects has the event." }
      - alert: StreamfairManyRejections
        expr: >-
          sum(rate(streamfair_rejections_total[10m])) > 0.05 * sum(rate(streamfair_events_total[10m]))
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: "Many events are rejected. /rejects has the reasons." }
