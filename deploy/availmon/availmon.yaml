# The configuration of the monitor in compose.yaml. config/availmon.yaml shows the other keys.
store:
  path: /var/lib/availmon

http:
  listen: ":9827"
  token_file: /run/secrets/http.token

mqtt:
  url: mqtts://mosquitto:8883
  ca_file: /run/secrets/ca.pem
  cert_file: /run/secrets/monitor.pem
  key_file: /run/secrets/monitor.key
  state_topic: availmon/state
  lossless: true   # mosquitto.conf sets no limit on the queue

# Budgets and their alerts need an objective.
defaults:
  objective: {availability: 99.9%}
