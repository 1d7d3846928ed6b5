#!/usr/bin/env bash
# Starts a Compose deployment as a swarm stack, runs it once, and removes the stack.
# Run it on a manager. The other machines need the image, as docs/deployment.md says.
# The results land in SITE/runs/NAME.
#
#   scripts/swarm.sh SITE NAME [flags of veilhop run]
set -euo pipefail
[ $# -ge 2 ] || { echo "usage: $0 SITE NAME [flags of veilhop run]" >&2; exit 2; }
cd "$1"
name=$2 stack=veilhop$$
shift 2

image=$(sed -n 's/^  image: //p' compose.yaml)
docker image inspect "$image" >/dev/null 2>&1 || docker build --quiet --tag "$image" image
trap 'docker rm --force "$stack" >/dev/null 2>&1; docker stack rm "$stack" >/dev/null' EXIT
docker stack deploy --resolve-image never --compose-file compose.yaml "$stack"
docker create --name "$stack" --network "${stack}_air" --dns 127.0.0.1 --user "$(stat -c %u:%g .)" --volume "$PWD:/site" "$image" \
	/veilhop run /site/network.yaml --net hosts --deployment /site --out "/site/runs/$name" "$@" >/dev/null
docker network connect "${stack}_management" "$stack"
docker start --attach "$stack"
docker stack ps "$stack" --filter desired-state=running --format '{{.Name}} ran on {{.Node}}'
