# A monitor with its broker, alerts and dashboards. In this directory:
#
#   ./make-secrets secrets broker NAME-OF-THIS-HOST
#   docker compose up --detach
#
# Other machines can reach only the broker, which requires a client certificate.

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local            # unlike the default driver, it rotates the logs

services:
  availmon:
    <<: *confined
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [run, --config, /etc/availmon/availmon.yaml]
    depends_on: [mosquitto]
    stop_grace_period: 2m
    ports: ["127.0.0.1:9827:9827"]
    secrets: [http.token, ca.pem, monitor.pem, monitor.key]
    volumes:
      - ./availmon:/etc/availmon:ro
      - availmon:/var/lib/availmon

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    stop_grace_period: 2m    # time to save its queues when it stops
    ports: ["8883:8883"]
    secrets: [ca.pem, broker.pem, broker.key]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=35d   # the 30-day network ratio needs more than the default
    ports: ["127.0.0.1:9090:9090"]
    secrets: [http.token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *confined
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana.password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    ports: ["127.0.0.1:3000:3000"]
    secrets: [grafana.password]
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  ca.pem: {file: secrets/ca.pem}
  broker.pem: {file: secrets/broker.pem}
  broker.key: {file: secrets/broker.key}
  monitor.pem: {file: secrets/monitor.pem}
  monitor.key: {file: secrets/monitor.key}
  http.token: {file: secrets/http.token}
  grafana.password: {file: secrets/grafana.password}

volumes:
  availmon:
  mosquitto:
  prometheus:
  alertmanager:
  grafana:
