# Credits by the month's total downtime. `over` does not include its limit.
contracts:
  transit:
    connections: ["circuit-*"]
    objective: {availability: 99.98%}
    charge: {amount: 1000, currency: USD}
    credits:
      rules:
        - by: downtime
          tiers:
            - {over: 10m, credit: 5%}
            - {over: 45m, credit: 10%}
            - {over: 4h, credit: 20%}
            - {over: 8h, credit: 30%}
            - {over: 12h, credit: 40%}
            - {over: 16h, credit: 50%}
            - {over: 24h, credit: 100%}
