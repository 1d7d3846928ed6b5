# Compose reads this file beside compose.yaml. A stack cannot have profiles.
version: "3.8"

services:
{{- range slice .Services 1}}
  node-{{.Slug}}: {pull_policy: never}
{{- end}}

  # docker compose run --rm controller --out /runs/first --sessions all
  controller:
    profiles: [controller]
    image: {{.Image}}
    pull_policy: never
    user: "{{.User}}"
    read_only: true
    cap_drop: [ALL]
    dns: [127.0.0.1]
    entrypoint: [/veilhop, run, /deployment/network.yaml, --net=hosts, --deployment=/deployment]
    volumes:
      - ./network.yaml:/deployment/network.yaml:ro
      - ./controller.yaml:/deployment/controller.yaml:ro
      - ./controller.pem:/deployment/controller.pem:ro
      - ./runs:/runs
    networks: [air, management]

  # docker compose --profile monitoring up -d
  prometheus:
    profiles: [monitoring]
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro"]
    networks: [management, default]
    ports: ["127.0.0.1:9090:9090", "127.0.0.1:3000:3000"]
  grafana:
    profiles: [monitoring]
    image: grafana/grafana:12.1.0
    network_mode: service:prometheus
    volumes: ["./grafana:/etc/grafana/provisioning:ro"]
