defaults:
    forget: 1h
  bridge: 2
