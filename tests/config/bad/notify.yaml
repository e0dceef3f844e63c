notify:
  - webhook: ftp://noc:hunter2@example.net/hook
  - webhook: https://example.net:hunter2/hook
  - apprise: hunter2
  - webhook: {path: /etc/availmon/hook}
  - {webhook: "https://example.net/a", apprise: "mailto://example.net"}
  - {heartbeat: "https://example.net/b", labels: {site: madrid}}
  - {webhook: "https://example.net/c", about: [outage]}
  - {webhook: "https://example.net/d", label: {site: madrid}}
notify_timing: {group_wait: 1h}
