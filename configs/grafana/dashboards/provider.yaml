apiVersion: 1
providers:
  - name: Veilhop
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
