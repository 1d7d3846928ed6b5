#!/usr/bin/env bash
# Plans α = 0.8 on the example backbone for one session, and for a pair that lasts longer and longer.
# DIR/price.svg shows what that costs among 5 and among 20 flows.
#
#   scripts/lasting.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
exec veilhop sweep "$(dirname "$0")/../configs/backbone.yaml" --vary sessions.lasting=1,10,100,1000 \
	--variant '5 flows={sessions.pairs: 5, cover: auto, anonymity: 0.8}' \
	--variant '20 flows={sessions.pairs: 20, cover: auto, anonymity: 0.8}' \
	--plan-only --out "$@"
