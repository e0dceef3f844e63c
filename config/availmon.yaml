# An example that runs as it is, with no broker:
#
#   availmon check config/availmon.yaml
#   availmon run --config config/availmon.yaml
#
# Every key is optional. The values above `connections` are the defaults.
# Durations are seconds, or 10s, 5m, 2h, 30d. Ratios are 0.10, 10% or 1/300.
# docs/configuration.md describes each key.

timezone: UTC                  # for months, days, and times written without a zone

store:
  path: ./availmon-data        # relative to the working directory
  retention: 400d

http:
  listen: "127.0.0.1:9827"     # ":9827" is every IPv4 interface
  allowed_hosts: []            # host names of a proxy through which browsers reach a loopback port
  # tokens:                    # roles are read, send and admin; `labels` limits a token to a customer
  #   - {name: example, role: read, token_file: example.token, labels: {customer: example}}

mqtt:
  # url: mqtt://127.0.0.1:1883 # without a url, events arrive only over HTTP
  topics: ["availmon/events/#"]

ingest:
  grace: 5s                    # how long to wait for late events before silence counts as evidence
  max_age: 7d                  # older live events are rejected
  max_connections: 200000
  max_streams: 32              # per connection

metrics:
  windows: [24h, 30d, 365d]

# These apply to every connection, configured or not. `enter` consecutive bad seconds start an
# outage, and `exit` consecutive good seconds end it. Each change is dated from the first of them.
defaults:
  forget: 1h                   # a stream that is silent this long no longer affects the state
  bridge: 2s                   # a gap this short between equal verdicts gets that verdict
  bidirectional: false         # true: available only with evidence for both directions
  ses:
    enter: 10s
    exit: 10s
    threshold: 30%             # share of errored blocks that makes a second bad
    silence: unknown           # good: for senders that report errored seconds only
  loopback:                    # also applies to reply events
    interval: 1s               # time between attempts
    # enter: 10s               # unless set: 10s, or 1.5 intervals if that is longer
    exit: 1s
  frames:
    window: 10s                # counts are evaluated per window; at most 5m
    enter: 1s
    exit: 1s
    flr: 10%                   # lost frames, committed traffic
    flr_eir: 25%               # lost frames, excess traffic
    # cir: 800                 # frames per second in the contract; above it, loss does not count
    # eir: 400                 # the same for excess traffic
    rfer: 1%                   # errored frames
    efr: 1/300                 # extra frames per second
    # min_frames: 10           # unless set: 10, or the window's seconds if that is less
    idle: unknown              # good: a window with nothing sent is good
    counter_bits: 64           # 32: a counter that falls may have wrapped
    max_rate: 1500000          # frames per second; a wrap that implies more is read as a reset
    max_gap: 10m               # longest time between two counter samples
  calls:
    setup: 90%                 # share of failed attempts above which a window is bad
    disconnect: 0.01           # disconnects per call second
    min_attempts: 4
  status:
    enter: 1s
    exit: 1s

# Add a connection here to override single keys of `defaults`, to use it in a service, or to have it
# reported before its first event.
connections:
  branch-porto:
    loopback: {interval: 5s}
    labels: {site: porto, customer: example}
    objective: {availability: 99.9%, mttr: 4h, delay: 45ms, loss: 0.1%}
    depends_on: [metro-ethernet]   # while that is down, an outage here is unknown time
    service_hours:
      - {days: mon-fri, start: "07:30", end: "19:00", timezone: Europe/Lisbon}
  metro-ethernet:
    frames: {window: 1s, flr: 50%, enter: 10s, exit: 10s}   # loss evaluated second by second
  trunk-east: &trunk
    bidirectional: true
    labels: {role: trunk}
  trunk-west: *trunk

# `all` needs every member, `any` needs one.
services:
  porto-to-datacentre:
    all: [branch-porto, {any: [trunk-east, trunk-west]}]
    objective: {availability: 99.95%, outages_per_year: 6}

# These seconds count as neither available nor unavailable.
maintenance:
  - connections: ["trunk-*"]
    start: 2026-05-10T00:30:00Z
    end: 2026-05-10T02:00:00Z
    reason: fibre rerouted
  - connections: [metro-ethernet]
    days: [sun]
    start: "23:30"
    end: "00:30"               # on Monday
    timezone: Europe/Lisbon
    from: 2026-01-01           # without it, the window also recurs in all past time
    reason: carrier's weekly window

# `availmon statement` prints the credits. See docs/contracts.md.
contracts:
  example:
    connections: [branch-porto]
    objective: {availability: 99.9%}
    charge: {amount: 400, currency: EUR}
    credits:
      rules:
        - {by: availability, tiers: [{below: 99.9%, credit: 10%}, {below: 99%, credit: 25%}]}

# Write each contract's statement and report when its period ends. See docs/scheduled-reports.md.
reports:
  - contracts: ["*"]
    folder: ./availmon-data/reports
    # mail: {file: /etc/availmon/mail-url}
    # to: {example: billing@example.net}

# Tell someone of outages, without Prometheus. See docs/notifications.md.
# notify:
#   - webhook: https://chat.example.net/hooks/availmon
