apiVersion: 1
providers:
  - name: voraswap
    type: file
    options:
      path: /etc/grafana/dashboards
