# An outage that is not repaired in 15 minutes counts in full. Credits are in days of the charge,
# also for the month's mean delay, loss and jitter.
contracts:
  ip-transit:
    connections: ["circuit-*"]
    objective: {availability: 100%, delay: 35ms, loss: 0.1%, jitter: 2ms}
    min_outage: 15m1s
    charge: {amount: 150000, currency: JPY}
    credits:
      rules:
        - {by: outage, tiers: [{over: 15m, credit: 1d}, {over: 4h, credit: 3d}]}
        - {by: delay, tiers: [{over: 35ms, credit: 1d}]}
        - {by: loss, tiers: [{over: 0.1%, credit: 1d}]}
        - {by: jitter, tiers: [{over: 2ms, credit: 1d}]}
