# availmon plan redundancy config/examples/redundancy.yaml
currency: EUR
erlangs: 200
per_erlang_hour: {total: 40, partial: 10}   # or one number for both
routes:                                     # congestion: the share lost while this route is down
  fibre: {failures_per_year: 0.8, down_time: 14h, congestion: 35%}
  radio: {failures_per_year: 6, down_time: 45m, congestion: 0}
