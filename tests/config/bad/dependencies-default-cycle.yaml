defaults:
  depends_on: [gateway]
connections:
  gateway: {depends_on: [switch]}
  switch: {}
