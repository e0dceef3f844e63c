# After the downtime that 99.9% allows: 10% for the first two hours or a part of them, and 5% for
# each further started hour. An outage of up to an hour counts only if it is reported in five days.
contracts:
  access:
    connections: ["circuit-*"]
    objective: {availability: 99.9%}
    ticket: {required: true, within: 5d, except_over: 1h}
    charge: {amount: 400, currency: USD}
    credits:
      cap: 25%
      rules:
        - {by: downtime, allowance: 0.1%, tiers: [{over: 0s, credit: 10%}]}
        - {by: downtime, allowance: 0.1%, tiers: [{over: 2h, per: 1h, credit: 5%}]}
