# Credits by the month's availability. Only outages of two minutes or more count, and the billing
# month starts on the 15th.
contracts:
  interconnect:
    connections: ["circuit-*"]
    period: {every: month, start_day: 15}
    objective: {availability: 99.99%}
    min_outage: 120s
    charge: {amount: 1700, currency: USD}
    credits:
      rules:
        - by: availability
          tiers:
            - {below: 99.99%, credit: 10%}
            - {below: 99%, credit: 25%}
            - {below: 95%, credit: 100%}
