global:
  scrape_interval: 30s       # at most 1m, or the shortest ranges in the rules get too few samples
  scrape_timeout: 25s
  evaluation_interval: 30s

rule_files:
  - rules/*.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: availmon       # rules/monitor.yml and the monitor's dashboard use this name
    authorization:
      credentials_file: /run/secrets/http.token
    static_configs:
      - targets: ["availmon:9827"]
