# One day's charge for each started hour of an outage, but at most a week's charge for one outage.
contracts:
  broadband:
    connections: ["circuit-*"]
    charge: {amount: 45.5, currency: KWD}
    credits:
      rules:
        - {by: outage, tiers: [{over: 0s, per: 1h, credit: 1d, cap: 7d}]}
