ingest: {max_connections: 0, max_streams: many}
defaults:
  bidirectional: maybe
  ses: {threshold: 0, silence: bad}
  frames:
    flr: 0,10
    rfer: 1/0
    efr: -1
    flr_eir: .nan
    counter_bits: 16
    max_rate: 1,500,000
  calls: {setup: 0,9}
  objective: {availability: 99.95, min_coverage: 120%}
