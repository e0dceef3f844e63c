# An outage counts from the time of its ticket, and earns a credit by its length. `at_least`
# includes its limit. Annotate the time spent waiting for the customer with `--party customer`.
contracts:
  metro-ethernet:
    connections: ["circuit-*"]
    objective: {availability: 99.99%}
    ticket: {required: true, starts_outage: true}
    charge: {amount: 600, currency: USD}
    credits:
      cap: 50%
      rules:
        - by: outage
          tiers:
            - {at_least: 4m, credit: 5%}
            - {at_least: 4h, credit: 10%}
            - {at_least: 12h, credit: 30%}
            - {at_least: 24h, credit: 50%}
