# For /etc/availmon-probe/probe.yaml, on a probe whose certificate has the name "porto".
probe:
  url: mqtts://broker.example.net:8883
  topic: availmon/events/porto   # the broker lets a probe write only under its own name
  ca_file: /etc/availmon-probe/ca.pem
  cert_file: /etc/availmon-probe/porto.pem
  key_file: /etc/availmon-probe/porto.key

probes:
  - {connection: porto-lisbon, ping: 192.0.2.9}
