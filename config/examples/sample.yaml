# availmon plan sample config/examples/sample.yaml
# This sample is far too small, so it gets warnings.
# `availmon plan schedule --format yaml` writes a file of the full size.
tests:
  - {time: 2026-01-05T09:14:00Z, ok: true}
  - {time: 2026-01-05T22:40:00Z, sent: 3000, received: 2994, errored: 2}
  - {time: 2026-01-06T11:02:00Z, sent: 3000, received: 2410}
  - {time: 2026-01-07T03:31:00Z, ok: true}
expected_mtbso: 10d
intervals:                      # passed: the 5-minute samples before the first failure
  - {start: 2026-01-08T08:00:00Z, length: 3h, passed: 36, after: true}
  - {start: 2026-01-09T17:20:00Z, length: 3h, passed: 11}
  - {start: 2026-01-11T01:45:00Z, length: 3h, passed: 36, after: false}
# With --store or --events, this connection's timeline fills in missing results:
# connection: pvc-17
