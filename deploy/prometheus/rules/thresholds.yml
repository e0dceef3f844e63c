# All alert thresholds, except the objectives of connections. The other rule files use these series.
groups:
  - name: availmon-thresholds
    rules:
      # Shares of the 30-day downtime budget: 14.4 and 6 times the rate that the objective allows.
      - record: availmon:threshold:budget_spent_in_1h
        expr: vector(0.02)
      - record: availmon:threshold:budget_spent_in_6h
        expr: vector(0.05)

      - record: availmon:threshold:outages_in_30m
        expr: vector(3)
      - record: availmon:threshold:degraded_seconds_in_15m
        expr: vector(45)
      - record: availmon:threshold:loss_ratio_in_24h
        expr: vector(0.02)
      # For a connection without an objective.
      - record: availmon:threshold:coverage_ratio
        expr: vector(0.9)

      # If more than this number of a monitor's connections lack data or coverage, one alert
      # replaces their separate alerts.
      - record: availmon:threshold:crowd
        expr: clamp_min(0.2 * availmon_connections, 100)

      - record: availmon:threshold:backlog_seconds
        expr: vector(30)
      - record: availmon:threshold:clock_skew_seconds
        expr: vector(2)
      - record: availmon:threshold:restarts_in_30m
        expr: vector(3)
      - record: availmon:threshold:connections_used_ratio
        expr: vector(0.9)
