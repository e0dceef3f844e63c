# One day's charge for each full hour of downtime in the quarter, counted from the ticket. At most
# four hours of planned maintenance are excluded in a quarter. A quarter of an hour in which over
# 5% of the pings are lost is an outage too.
timezone: Europe/London
connections:
  "circuit-*":
    loopback: {max_loss: 5%, window: 15m}
contracts:
  leased-line:
    connections: ["circuit-*"]
    period: {every: quarter}
    objective: {availability: 99.9%}
    ticket: {required: true, starts_outage: true}
    maintenance_cap: 4h
    charge: {amount: 1365, currency: GBP}
    credits:
      cap: 27.5%
      rules:
        - {by: downtime, tiers: [{at_least: 1h, per: 1h, credit: 1d}]}
