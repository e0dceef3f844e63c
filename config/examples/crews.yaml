# availmon plan crews config/examples/crews.yaml
network: {failures_per_year: 2400, down_time: 5h}   # or {connection: "*"} for all connections
crew_per_year: 380000                               # the cost of one crew, on call at all hours
cost: {currency: EUR, per_hour: 600}                # the cost while one failure waits for a crew
