# Alerts on the current state of connections and services.
#
# A rule's cost grows with the number of series that it reads. So only unavailability is checked at
# every evaluation, and most series are recorded only for connections that have a problem. The join
# with availmon_connection_info adds the configured labels to an alert, for routing.
groups:
  - name: availmon-states
    rules:
      - record: availmon:excluded
        expr: availmon_excluded == 1

      - record: availmon:unavailable
        expr: |
          availmon_connection_info
            and on (instance, connection) (availmon_available == 0 unless availmon:excluded)

      - alert: AvailmonConnectionUnavailable
        expr: availmon:unavailable{kind="connection"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The connection {{ $labels.connection }} is unavailable"
          runbook: docs/alerts.md#availmonconnectionunavailable

      - alert: AvailmonServiceUnavailable
        expr: availmon:unavailable{kind="service"}
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The service {{ $labels.connection }} is unavailable"
          runbook: docs/alerts.md#availmonserviceunavailable

  - name: availmon-trends
    interval: 2m
    rules:
      # Monitors that share a configuration also export each other's connections. So a connection
      # with no events on this monitor counts as "no data" only while every monitor receives events.
      # Behind an unavailable dependency, the alert about that dependency is enough.
      - record: availmon:no_data
        expr: |
          availmon_connection_info
            unless on (connection) availmon_available
            unless on (instance, connection) availmon:excluded
            unless on (connection) availmon_dependency_unavailable
            unless on (instance) availmon:monitor_deaf
            unless on (instance, connection) (
              availmon_excluded and on () availmon:monitor_deaf
                unless availmon_last_event_timestamp_seconds
            )

      - record: availmon:no_data:crowd
        expr: count by (instance) (availmon:no_data) > on (instance) availmon:threshold:crowd

      - alert: AvailmonNoData
        expr: availmon:no_data unless on (instance) availmon:no_data:crowd
        for: 4m
        labels: {severity: warning}
        annotations:
          summary: "The state of {{ $labels.connection }} is unknown"
          runbook: docs/alerts.md#availmonnodata

      - alert: AvailmonWidespreadNoData
        expr: availmon:no_data:crowd
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no data for {{ $value }} connections"
          runbook: docs/alerts.md#availmonwidespreadnodata

      # These counters survive restarts, and decrease only when a store is replaced or restored.
      # increase() would then count the whole restored value as new downtime.
      - record: availmon:unavailable_seconds:rise1h
        expr: delta(availmon_unavailable_seconds_total[1h]) > 0

      # An outage that already raised an unavailability alert does not also raise this one.
      - alert: AvailmonFastBudgetBurn
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            availmon:unavailable_seconds:rise1h
              / on (instance, connection) availmon_downtime_budget_seconds{window="30d"}
              > scalar(availmon:threshold:budget_spent_in_1h)
            and on (instance, connection) changes(availmon_unavailable_seconds_total[5m]) > 0
            unless on (instance, connection) availmon:excluded
            unless on (instance, connection) count_over_time(
              ALERTS{alertname=~"Availmon(Connection|Service)Unavailable", alertstate="firing"}[10m]
            )
          )
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.connection }} spent {{ $value | humanizePercentage }} of its 30-day
            downtime budget in an hour
          runbook: docs/alerts.md#availmonfastbudgetburn

      # delta() is not used, because it extrapolates and could count two outages as three.
      - alert: AvailmonFlapping
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            availmon_outages_total - min_over_time(availmon_outages_total[30m])
              >= scalar(availmon:threshold:outages_in_30m)
            unless availmon:excluded
          )
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.connection }} had {{ $value }} outages in 30 minutes"
          runbook: docs/alerts.md#availmonflapping

      - alert: AvailmonDegraded
        expr: |
          availmon_connection_info * on (instance, connection) group_left () (
            round(delta(availmon_degraded_seconds_total[15m]))
              > scalar(availmon:threshold:degraded_seconds_in_15m)
            and availmon_available == 1
            unless availmon:excluded
          )
        for: 4m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.connection }} is available, but had {{ $value }} bad seconds in 15 minutes
          runbook: docs/alerts.md#availmondegraded

      - record: availmon:monitors:count
        expr: count by (connection) (availmon_available unless availmon:excluded) > 1

      # One alert for all connections, because one wrong topic filter can duplicate all of them.
      - alert: AvailmonSeenByTwoMonitors
        expr: count(availmon:monitors:count)
        for: 4m
        labels: {severity: warning}
        annotations:
          summary: >-
            More than one monitor measures
            {{ range query "topk(1, availmon:monitors:count)" }}{{ .Labels.connection }}{{ end }}
            ({{ $value }} in all)
          runbook: docs/alerts.md#availmonseenbytwomonitors

      # The connections on the fleet dashboard's timeline. Reading all of them is too slow on a
      # large monitor, so there it has only those with unavailable time in the last hour.
      - record: availmon:on_timeline
        expr: |
          group without () (
            availmon:unavailable_seconds:rise1h
              or availmon_excluded and on (instance) availmon_connections <= 100
          )

      # 0 unavailable, 1 available, 2 excluded, 3 unknown.
      - record: availmon:state
        expr: |
          (2 * availmon:excluded or availmon_available or 3 * availmon:on_timeline)
            and availmon:on_timeline
