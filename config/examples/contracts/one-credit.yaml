# If several targets are missed, only the largest of their credits is given.
contracts:
  internet:
    connections: ["circuit-*"]
    objective: {availability: 100%, delay: 45ms, loss: 0.1%}
    charge: {amount: 750, currency: USD}
    credits:
      combine: largest
      rules:
        - {by: downtime, tiers: [{over: 15m, per: 1h, credit: 1d}]}
        - {by: delay, tiers: [{over: 45ms, credit: 1d}]}
        - {by: loss, tiers: [{over: 0.1%, credit: 1d}]}
