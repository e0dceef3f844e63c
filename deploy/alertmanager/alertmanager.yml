# Both receivers are empty, so nobody is notified until you fill them in.
receivers:
  - name: page
    # pagerduty_configs:
    #   - routing_key: ...
  - name: ticket
    # webhook_configs:
    #   - url: https://tickets.example.net/alerts

route:
  receiver: ticket
  # One cable cut affects many connections, but should send one notification. Alerts have each
  # connection's configured labels, so you can add `site` or `customer` here, or match them below.
  group_by: [alertname]
  group_wait: 2m
  group_interval: 15m
  repeat_interval: 24h
  routes:
    - receiver: page
      matchers: ['severity="critical"']
      group_wait: 15s
      group_interval: 1m
      repeat_interval: 4h

# The Prometheus rules already suppress "no data" alerts when a monitor cannot receive events.
inhibit_rules:
  - source_matchers: ['alertname=~"Availmon(Connection|Service)Unavailable"']
    target_matchers: ['alertname=~"Availmon(Flapping|Degraded|FastBudgetBurn|SlowBudgetBurn)"']
    equal: [connection]
  - source_matchers: ['alertname="AvailmonFastBudgetBurn"']
    target_matchers: ['alertname="AvailmonSlowBudgetBurn"']
    equal: [connection]
