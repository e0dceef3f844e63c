# availmon plan path config/examples/portions.yaml
# X.147's portions multiply. It sets no objective for them, so this one is a contract's.
objective: {availability: 99.7%}
path:
  portions:
    - {name: national (Spain), availability: 99.95%}
    - {name: inter-operator, availability: 99.99%, count: 2}
    - {name: transit, availability: 99.9%}
    - {name: national (Chile), availability: 99.92%}
