contracts:
  gold:
    connections: []
    from: 2026-02-01
    until: 2026-02-01
    period: {start_month: 2, length: 90d}
    ticket: {within: 72h}
    charge: {amount: 1.200, currency: JPY}
    credits:
      rules:
        - by: availability
          tiers:
            - {below: 99%, credit: 25%}
            - {below: 99.95%, credit: 10%}
        - by: outage
          tiers:
            - {over: 4h, credit: 15%}
            - {over: 1h, credit: 5%}
        - {by: availability, allowance: 1%, tiers: [{over: 99%, credit: 5%}]}
        - {by: availability, tiers: [{below: 99.9, credit: 5%}]}
        - {by: delay, tiers: [{over: 45, credit: 1d, cap: 7d}]}
        - {by: downtime, tiers: [{at_least: 0s, credit: 1d}]}
        - {by: loss, tiers: []}
    chronic:
      - {by: breaches, at_least: 3, within: 30d}
