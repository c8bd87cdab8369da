# For `promtool test rules`: when the alerts of deploy/alerts.yml fire, and when they do not.
rule_files: [../../deploy/alerts.yml]
tests:
  - name: a line that never empties, though its partition changes hands
    interval: 1m
    input_series:
      - { series: 'streamfair_waiting_items{job="s",instance="a",partition="0"}', values: 4x15 stale }
      - { series: 'streamfair_waiting_items{job="s",instance="b",partition="0"}', values: _x16 4x20 0x9 }
    promql_expr_test:
      - { eval_time: 29m, expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})' }
      - { eval_time: 31m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairItemsWaiting"}', value: 1 }] }
      - { eval_time: 40m, expr: *firing }
  - name: a line that empties now and then, and a pool that is unfair for a while
    interval: 1m
    input_series:
      - { series: 'streamfair_waiting_items{job="s",partition="0"}', values: 9x20 0 9x20 }
      - { series: 'streamfair_unfair_pools{job="s",partition="0"}', values: 0x30 1x9 0x5 }
    promql_expr_test:
      - { eval_time: 40m, expr: *firing }
  - name: a pool that stays unfair
    interval: 1m
    input_series:
      - { series: 'streamfair_unfair_pools{job="s",partition="0"}', values: 1x20 0x5 }
    promql_expr_test:
      - { eval_time: 16m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairPoolsUnfair"}', value: 1 }] }
      - { eval_time: 22m, expr: *firing }
  - name: memory fills, and then events are rejected
    interval: 1m
    input_series:
      - { series: 'streamfair_memory_budget_bytes{instance="a"}', values: 100x60 }
      - { series: 'streamfair_memory_charged_bytes{instance="a"}', values: 70x15 80x20 10x25 }
      - { series: 'streamfair_memory_rejections_total{instance="a"}', values: 0x37 5x23 }
    promql_expr_test:
      - { eval_time: 15m, expr: *firing }
      - { eval_time: 30m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairMemoryFilling"}', value: 1 }] }
      - { eval_time: 40m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairOutOfMemory"}', value: 1 }] }
      - { eval_time: 58m, expr: *firing }
  - name: a short stall, and a long one
    interval: 1m
    input_series:
      - { series: 'streamfair_stalled_seconds{partition="0"}', values: 0 20 0 30 90 0 }
    promql_expr_test:
      - { eval_time: 1m, expr: *firing }
      - { eval_time: 4m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairCannotCommit"}', value: 1 }] }
  - name: the broker lost the session while the service was down
    interval: 1m
    input_series:
      - { series: 'streamfair_mqtt_sessions_lost_total{instance="a"}', values: 1x30 }
      - { series: 'process_start_time_seconds{instance="a"}', values: 0x30 }
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairMqttLoss"}', value: 1 }] }
      - { eval_time: 20m, expr: *firing }
  - name: a webhook falls behind, also on the next owner, and then finds that changes have expired
    interval: 1m
    input_series:
      - { series: 'streamfair_webhook_lag_seconds{instance="a",partition="0",webhook="w"}', values: 0+60x7 stale }
      - { series: 'streamfair_webhook_lag_seconds{instance="b",partition="0",webhook="w"}', values: _x8 480+60x11 0x30 }
      - { series: 'streamfair_webhook_expired_total{instance="b",webhook="w"}', values: 0x19 1x30 }
    promql_expr_test:
      - { eval_time: 4m, expr: *firing }
      - { eval_time: 8m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairWebhookBehind"}', value: 1 }] }
      - { eval_time: 25m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairWebhookLoss"}', value: 1 }] }
      - { eval_time: 45m, expr: *firing }
  - name: changes expired while the service was down, and later the file of tokens goes bad
    interval: 1m
    input_series:
      - { series: 'streamfair_webhook_expired_total{instance="a",webhook="w"}', values: 1x30 }
      - { series: 'streamfair_webhook_skipped_total{instance="a",webhook="w"}', values: 0x30 }
      - { series: 'process_start_time_seconds{instance="a"}', values: 0x30 }
      - { series: 'streamfair_tokens_stale{instance="a"}', values: 0x19 1x10 }
    promql_expr_test:
      - { eval_time: 5m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairWebhookLoss"}', value: 1 }] }
      - { eval_time: 21m, expr: *firing }
      - { eval_time: 25m, expr: *firing, exp_samples: [{ labels: '{alertname="StreamfairTokensStale"}', value: 1 }] }
