# An outage counts when all attempts fail for more than 30 seconds.
contracts:
  private-link:
    connections: ["circuit-*"]
    objective: {availability: 99.95%}
    min_outage: 31s
    charge: {amount: 436, currency: USD}
    credits:
      rules:
        - {by: availability, tiers: [{below: 99.95%, credit: 10%}, {below: 99%, credit: 25%}]}
