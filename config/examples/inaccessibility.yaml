# availmon plan inaccessibility config/examples/inaccessibility.yaml
min_duration: 10s
objective: {total: 0.4h, partial: 1h}        # the limits of E.550, which are the defaults
modes:
  - {name: both processors, lost: 100%, per_year: 1, duration: 15m}
  - {name: one switch plane, lost: 25%, per_year: 3, duration: 20m}
  - name: signalling card                    # the share lost depends on the hour
    lost: [{hours: 2, share: 30%}, {hours: 8, share: 10%}]
    per_year: 5
    duration: 1h
  - {name: cable of three E1, circuits_out: 90, per_year: 2, duration: 2h}
  - {name: software upgrade, lost: 100%, per_year: 2, duration: 5m, cause: planned}
  # With --store or --events, a connection's outages give per_year and duration:
  # - {connection: trunk-east, lost: 20%}
circuit_group:
  circuits: 300
  erlangs: 270                               # in the busy hour
  profile: [{hours: 2, share: 100%}, {hours: 10, share: 70%}, {hours: 12, share: 20%}]
  unit: 30                                   # the 30 circuits of one E1 fail together
  unavailability: 0.1%                       # the share of the time that each E1 is down
