# The nodes, for docker compose up and for docker stack deploy.
version: "3.8"

x-node: &node
  image: {{.Image}}
  user: "{{.User}}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  dns: [127.0.0.1]  # a name that is not up yet must not be asked for outside
  restart: unless-stopped
  deploy: {endpoint_mode: dnsrr}  # cells must come from and go to the container's own address

services:
{{- range $i, $_ := .Services}}
  node-{{.Slug}}:
    <<: *node
{{- if $i}}
    depends_on: [node-{{(index $.Services 0).Slug}}]
{{- else}}
    build: image  # once for all: parallel builds of one name collide
{{- end}}
    command: [/{{.Program}}, --config=/run/secrets/config.yaml]
{{- if .Realtime}}
    ulimits: {rtprio: 1}
{{- end}}
    secrets:
      - {source: {{.Slug}}-config, target: config.yaml}
      - {source: {{.Slug}}-key, target: key.pem}
    networks:
      air: {aliases: [{{.Slug}}.air]}
      management: {aliases: [{{.Slug}}.management]}
{{- end}}

networks:
  air: {internal: true, attachable: true}
  management: {internal: true, attachable: true}

secrets:
{{- range .Services}}
  {{.Slug}}-config: {file: ./nodes/{{.Slug}}/config.yaml}
  {{.Slug}}-key: {file: ./nodes/{{.Slug}}/key.pem}
{{- end}}
