#!/usr/bin/env bash
# Simulates the example backbone against corrupt nodes, and against an eavesdropper that hears only some nodes.
# Each line of DIR/corrupt/alpha.svg and DIR/hears/alpha.svg is one order in which nodes are drawn.
#
#   scripts/adversaries.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
dir=$1
shift
network=$(dirname "$0")/../configs/backbone.yaml
common=(--vary "eavesdropper.seed=1,2,3" --sessions 40 --duration 4s --seed 1 "$@")
veilhop sweep "$network" --vary eavesdropper.corrupt=0,1,2,3,4,6,9 --vary covert=all "${common[@]}" --out "$dir/corrupt"
veilhop sweep "$network" --vary eavesdropper.hears=1,2,3,4,6,9,12 --vary covert=all --vary cover=none "${common[@]}" --out "$dir/hears"
