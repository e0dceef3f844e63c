# availmon plan path config/examples/portions.yaml
# The availability ratios of portions are multiplied (X.147 clause 8).
# X.147 sets no objective, so take one from your contract.
objective: {availability: 99.7%}
path:
  portions:
    - {name: national (Spain), availability: 99.95%}
    - {name: inter-operator, availability: 99.99%, count: 2}
    - {name: transit, availability: 99.9%}
    - {name: national (Chile), availability: 99.92%}
