# Every month counts as 43,200 minutes. A slow repair earns a credit beside that for the downtime.
contracts:
  ethernet-line:
    connections: ["circuit-*"]
    period: {length: 43200m}
    objective: {availability: 99.9%, mttr: 4h}
    ticket: {required: true}
    charge: {amount: 2000, currency: USD}
    credits:
      rules:
        - {by: availability, tiers: [{below: 99.9%, credit: 10%}, {below: 99.5%, credit: 25%}]}
        - {by: outage, tiers: [{over: 4h, credit: 4%}, {over: 8h, credit: 10%}]}
