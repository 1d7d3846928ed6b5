#!/usr/bin/env bash
# Draws the paper's rate region of a relay with two sources as DIR/region.svg, with
# measured points at its three corners. Add --live to run real daemons.
#
#   scripts/region.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
priorities='[S1, S2],[],[S2, S1]'
exec veilhop sweep "$(dirname "$0")/../configs/two-source.yaml" --vary "nodes.B.priority=$priorities" --repeat 3 --duration 60s --seed 1 --out "$@"
