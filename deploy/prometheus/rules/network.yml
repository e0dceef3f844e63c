# The availability ratio of the whole network (X.147 Annex E), over all monitors: its connections'
# available time over their observed time.
#
# Services are left out, since they are made of the same connections. A connection that several
# monitors measure counts once, with the most observed and the most unavailable time of any of them.
groups:
  - name: availmon-network
    interval: 2m
    rules:
      # Since the counters began. Exact, but only of the connections that are being scraped.
      - record: availmon:network_availability:ratio
        expr: |
          1 - sum(
            max by (connection) (availmon_unavailable_seconds_total)
              unless on (connection) availmon_connection_info{kind="service"}
          ) / (sum(
            max by (connection) (
              availmon_available_seconds_total + availmon_unavailable_seconds_total
            ) unless on (connection) availmon_connection_info{kind="service"}
          ) > 0)

      # Rates are taken before they are summed: a sum of counters falls whenever a monitor stops or
      # a connection is retired, and that would be read as a reset.
      - record: availmon:network_unavailable_seconds:rate5m
        expr: |
          sum(
            max by (connection) (rate(availmon_unavailable_seconds_total[5m]))
              unless on (connection) availmon_connection_info{kind="service"}
          )
      - record: availmon:network_observed_seconds:rate5m
        expr: |
          sum(
            max by (connection) (
              rate(availmon_available_seconds_total[5m])
                + rate(availmon_unavailable_seconds_total[5m])
            ) unless on (connection) availmon_connection_info{kind="service"}
          )

      - record: availmon:network_availability:ratio5m
        expr: |
          1 - availmon:network_unavailable_seconds:rate5m
            / (availmon:network_observed_seconds:rate5m > 0)
      - record: availmon:network_availability:ratio24h
        expr: |
          1 - sum_over_time(availmon:network_unavailable_seconds:rate5m[24h])
            / (sum_over_time(availmon:network_observed_seconds:rate5m[24h]) > 0)
      - record: availmon:network_availability:ratio30d
        expr: |
          1 - sum_over_time(availmon:network_unavailable_seconds:rate5m[30d])
            / (sum_over_time(availmon:network_observed_seconds:rate5m[30d]) > 0)
