# availmon plan test-time config/examples/test-time.yaml
early_failures_per_year: 20     # the extra failure rate of new equipment on its first day
decay_per_year: 12              # with 12, the extra rate falls to 37% in one month
testing_per_year: 90000         # what a year on the test bench would cost
link: {down_time: 3h}           # or {connection: NAME}
cost: {currency: EUR, per_outage: 1200, switched: {erlangs: 150, per_erlang_hour: 30}}
