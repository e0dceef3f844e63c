mqtt:
  url: "mqtt://user:hunter2@127.0.0.1
timezone: UTC
