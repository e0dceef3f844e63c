# availmon plan test-time config/examples/test-time.yaml
early_failures_per_year: 20     # above the steady intensity, on the first day
decay_per_year: 12              # they fall to 37% in a month
testing_per_year: 90000         # what a year on the test bench would cost
link: {down_time: 3h}           # or {connection: NAME}
cost: {currency: EUR, per_outage: 1200, switched: {erlangs: 150, per_erlang_hour: 30}}
