# The availability ratio of the whole network (X.147 Annex E), over all monitors: the total
# available time of all connections, divided by their total observed time.
#
# Services are left out, since they are made of the same connections. A connection that several
# monitors measure counts once, with the highest observed time and the highest unavailable time.
groups:
  - name: availmon-network
    interval: 2m
    rules:
      # Since the counters started. It is exact, but covers only the connections being scraped.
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

      # rate() comes before sum(). A sum of counters decreases when a monitor stops or a connection
      # is retired, and rate() would read that as a counter reset.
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
