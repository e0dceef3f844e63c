store: {retention: 400}
ingest: {grace: 500ms, max_age: -1}
metrics: {windows: [24h, 1M]}
defaults:
  forget:
  bridge: 1.5
  ses: {enter: 0}
  frames: {window: 6m}
