apiVersion: 1

providers:
  - name: availmon
    folder: availmon
    type: file
    options:
      path: /etc/grafana/dashboards
