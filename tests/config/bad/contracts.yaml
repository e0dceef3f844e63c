contracts:
  gold:
    connections: ["acme-*"]
    from: 01/02/2026
    period: {every: week}
    charge: {amount: 1200, currency: EURO}
    credits:
      rules:
        - {by: uptime, tiers: [{below: 99%, credit: 10}]}
  silver:
    connections: [globex-1]
    min_outages: 60s
    objective: {hli: 3}
