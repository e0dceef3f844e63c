# One day's charge for each started hour of the month's downtime, and one more if under 99.5% of
# the packets are delivered. An outage counts only with a ticket that is opened within 72 hours.
contracts:
  internet:
    connections: ["circuit-*"]
    objective: {availability: 100%, loss: 0.5%}
    ticket: {required: true, within: 72h}
    charge: {amount: 900, currency: USD}
    credits:
      rules:
        - {by: downtime, tiers: [{over: 0s, per: 1h, credit: 1d}]}
        - {by: loss, tiers: [{over: 0.5%, credit: 1d}]}
