# availmon plan cost config/examples/cost.yaml
link: {failures_per_year: 1.5, down_time: 9h}   # or, with --store or --events: {connection: NAME}
cost:                                           # default: the connection's configured cost
  currency: EUR
  per_outage: 2500
  switched:
    erlangs: 120
    per_erlang_hour: 30
    demand: [{hours: 4, share: 100%}, {hours: 12, share: 50%}]
  packets: {packets_per_hour: 9e8, per_packet: 0.000002, demand: 60%}
  leased: {lines: 40, per_line_hour: 25}
years: 15
interest: 6%
requirements: {availability: 99.9%}
actions:
  second fibre route: {investment: 350000, yearly_cost: 4000, second_route: true}
  radio backup: {investment: 90000, yearly_cost: 3000, second_route: true, congestion: 30%}
  spares on site: {investment: 25000, down_time: 5h}
  deeper duct: {investment: 140000, failures_per_year: 1}
