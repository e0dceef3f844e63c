# A configuration with G.827 objectives, costs and E.550 groups, for run, report and analyze.
defaults:
  cost: {currency: EUR}
connections:
  trunk-east:
    objective: {g827: {element: ipce, km: 850, priority: high}}
    cost: {per_outage: 400, switched: {erlangs: 25, per_erlang_hour: 30, demand: 60%}}
  trunk-west:
    objective:
      g827: {series: [{element: npe, km: 120}, {element: ipce, air_km: 500}]}
      mttr: 4h
    cost: {per_hour: 900}
  sip-gateway: {}
groups:
  exchange:
    shares: {trunk-east: 60%, trunk-west: 40%}
  trunk-circuits:
    circuits: {trunk-east: 30, trunk-west: 30}
    erlangs: 42
  call-setup:
    calls: [sip-gateway]
    min_duration: 15s
    objective: {partial: 5h}
