#!/usr/bin/env bash
# Installs what the tests need beside Go, make and Docker: Debian's packages, and
# golangci-lint into DIR (default: Go's own bin folder). Needs root.
#
#   scripts/install-tools.sh [DIR]
set -euo pipefail
export CGO_ENABLED=0 DEBIAN_FRONTEND=noninteractive

packages=(bind9-dnsutils chromium curl dnsmasq-base graphviz iperf3 iproute2 iputils-ping lz4 nftables procps prometheus
	python3-igraph python3-networkx python3-pandas python3-pydot python3-sklearn qemu-user shellcheck slurm-client slurmctld slurmd socat systemd tcpdump tshark wireguard-go wireguard-tools zstd)
if ! docker compose version >/dev/null 2>&1 && ! command -v docker-compose >/dev/null; then
	packages+=(docker-compose)
fi

log=$(mktemp)
trap 'rm -f "$log"' EXIT
(apt-get update && apt-get install -y --no-install-recommends "${packages[@]}") >"$log" 2>&1 &
installing=$!
if [ $# -gt 0 ]; then
	GOBIN=$(realpath "$1")
	export GOBIN
fi
go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
wait "$installing" || { cat "$log"; exit 1; }
