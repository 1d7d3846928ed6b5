#!/usr/bin/env bash
# Draws the paper's sum-rate against anonymity for the switch as DIR/tradeoff.svg, with
# measured points on the curves of its three strategies. Add --live to run real daemons.
#
#   scripts/tradeoff.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
exec veilhop sweep "$(dirname "$0")/../configs/switch-planned.yaml" --vary anonymity=0.4,0.55,0.7,0.85,1 --vary strategy=randomized,time_shared,deterministic \
	--sessions all --repeat 8 --duration 2s --seed 1 --out "$@"
