# availmon plan routes config/examples/routes.yaml
currency: EUR
erlangs: 200                                # in the busy hour
profile: [{hours: 3, share: 100%}, {hours: 9, share: 65%}, {hours: 12, share: 15%}]
blocking: 1%                                # the highest allowed, with both routes working
per_erlang_hour: {total: 40, partial: 10}
years: 15
interest: 6%
routes:
  coast: {failures_per_year: 0.8, down_time: 14h, per_channel: 300}
  inland: {failures_per_year: 1.5, down_time: 8h, per_channel: 420}
