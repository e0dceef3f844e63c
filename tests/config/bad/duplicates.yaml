connections:
  0100: {}
  a: {forget: 1h, forget: 2h}
  "0100": {}
  b: {forgett: 1h}
