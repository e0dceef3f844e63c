connections:
  a: &base
    frames: {window: 1h}
  b:
    <<: *base
    bridge: x
  c: {<<: text}
