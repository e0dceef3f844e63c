# Clauses that give the customer a right to leave. A statement says when one of them applies.
contracts:
  wavelength:
    connections: ["circuit-*"]
    objective: {availability: 99.99%}
    charge: {amount: 3000, currency: EUR}
    chronic:
      - {by: outages, over: 3, within: 30d}     # in any 30 days
      - {by: downtime, over: 24h, within: 30d}
      - {by: outages, at_least: 3}              # in one billing period
      - {by: breaches, at_least: 3}             # periods in a row
