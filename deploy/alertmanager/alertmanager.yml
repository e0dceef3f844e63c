# Both receivers are empty, so nobody is told anything until you fill them in.
receivers:
  - name: page
    # pagerduty_configs:
    #   - routing_key: ...
  - name: ticket
    # webhook_configs:
    #   - url: https://tickets.example.net/alerts

route:
  receiver: ticket
  # A cut cable takes many connections with it, and should be one message. Alerts carry each
  # connection's configured labels, so `site` or `customer` can be added here or matched below.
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

# The rules themselves hold back what a deaf monitor would say of its connections.
inhibit_rules:
  - source_matchers: ['alertname=~"Availmon(Connection|Service)Unavailable"']
    target_matchers: ['alertname=~"Availmon(Flapping|Degraded|FastBudgetBurn|SlowBudgetBurn)"']
    equal: [connection]
  - source_matchers: ['alertname="AvailmonFastBudgetBurn"']
    target_matchers: ['alertname="AvailmonSlowBudgetBurn"']
    equal: [connection]
