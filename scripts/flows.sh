#!/usr/bin/env bash
# Plans α = 0.9 on the example backbone for more and more flows at once.
# DIR/price.svg shows what that costs, with cover that is chosen and with cover from all nodes.
#
#   scripts/flows.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
exec veilhop sweep "$(dirname "$0")/../configs/backbone.yaml" --vary sessions.pairs=1,2,3,5,8,12,20 \
	--variant 'cover: auto={cover: auto, anonymity: 0.9, sessions.listed: false}' \
	--variant 'cover: all={cover: all, anonymity: 0.9, sessions.listed: false}' \
	--plan-only --out "$@"
