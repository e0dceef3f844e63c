# One day's charge for each full hour of downtime in the quarter, counted from the ticket. At most
# four hours of planned maintenance are excluded in a quarter.
timezone: Europe/London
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
