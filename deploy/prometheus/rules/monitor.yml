# Alerts on the monitors themselves. No other rule file uses the name of the scrape job.
groups:
  - name: availmon-monitor
    rules:
      # Monitors that cannot receive or apply events. Missing data is then expected.
      - record: availmon:monitor_deaf
        expr: |
          group by (instance) (
              up{job="availmon"} == 0
            or availmon_mqtt_connected < availmon_mqtt_configured
            or availmon_store_writable == 0
            or availmon_listening == 0
            or availmon_backlog_age_seconds > scalar(availmon:threshold:backlog_seconds)
          )

      - alert: AvailmonMonitorDown
        expr: up{job="availmon"} == 0 or absent(up{job="availmon"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ with $labels.instance }}The monitor {{ . }} cannot be scraped
            {{- else }}Prometheus has no monitor to scrape{{ end }}
          runbook: docs/alerts.md#availmonmonitordown

      - alert: AvailmonMonitorRestarting
        expr: |
          changes(process_start_time_seconds{job="availmon"}[30m])
            >= scalar(availmon:threshold:restarts_in_30m)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} restarted {{ $value }} times in 30 minutes"
          runbook: docs/alerts.md#availmonmonitorrestarting

      # The range also detects repeated disconnections. `for` is longer than the range, so one short
      # disconnection raises no alert.
      - alert: AvailmonBrokerLost
        expr: min_over_time(availmon_mqtt_connected[2m]) < availmon_mqtt_configured
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot stay subscribed to its broker"
          runbook: docs/alerts.md#availmonbrokerlost

      - alert: AvailmonStoreFailing
        expr: availmon_store_writable == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write to its store, and accepts no events"
          runbook: docs/alerts.md#availmonstorefailing

      - alert: AvailmonFallingBehind
        expr: |
          availmon_backlog_age_seconds > scalar(availmon:threshold:backlog_seconds)
            unless availmon_store_writable == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.instance }} is {{ $value | humanizeDuration }} behind in applying events
          runbook: docs/alerts.md#availmonfallingbehind

      # For the causes that have no critical alert of their own. `for` is longer than that of the
      # three alerts above, so that they fire first. The range also detects repeated downtime.
      - alert: AvailmonNotListening
        expr: |
          min_over_time(availmon_listening[2m]) == 0
            unless on (instance) ALERTS{
              alertname=~"Availmon(BrokerLost|StoreFailing|FallingBehind)", alertstate="firing"
            }
        for: 6m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not listening, so time without events is unknown"
          runbook: docs/alerts.md#availmonnotlistening

      - alert: AvailmonDeletionPending
        expr: availmon_deletion_pending == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps old history until its deletion is confirmed"
          runbook: docs/alerts.md#availmondeletionpending

      - alert: AvailmonEventsRejected
        expr: rate(availmon_events_rejected_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} keeps rejecting events with the reason {{ $labels.reason }}
          runbook: docs/alerts.md#availmoneventsrejected

      - alert: AvailmonConnectionLimitNear
        expr: |
          availmon_connections / availmon_connections_limit
            > scalar(availmon:threshold:connections_used_ratio)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.instance }} has reached {{ $value | humanizePercentage }} of its
            connection limit
          runbook: docs/alerts.md#availmonconnectionlimitnear

      - alert: AvailmonReloadFailed
        expr: availmon_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not reload its configuration, and uses the old one"
          runbook: docs/alerts.md#availmonreloadfailed

      - alert: AvailmonNotificationsDelayed
        expr: availmon_notifications_delay_seconds > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot deliver its notifications"
          runbook: docs/alerts.md#availmonnotificationsdelayed

      # A sample's timestamp is the start of the scrape, but the monitor reads its clock later. The
      # scrape's duration is therefore subtracted.
      - alert: AvailmonClockSkew
        expr: |
          (
            availmon_time_seconds - timestamp(availmon_time_seconds) - scrape_duration_seconds
              > scalar(availmon:threshold:clock_skew_seconds)
          ) or (
            timestamp(availmon_time_seconds) - availmon_time_seconds
              > scalar(availmon:threshold:clock_skew_seconds)
          ) or availmon_clock_behind_seconds > scalar(availmon:threshold:clock_skew_seconds)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The clock of {{ $labels.instance }} is wrong by {{ $value | humanizeDuration }}"
          runbook: docs/alerts.md#availmonclockskew
