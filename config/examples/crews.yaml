# availmon plan crews config/examples/crews.yaml
network: {failures_per_year: 2400, down_time: 5h}   # or {connection: "*"}, for all of them
crew_per_year: 380000                               # one crew on call at all hours
cost: {currency: EUR, per_hour: 600}                # of one fault that waits
