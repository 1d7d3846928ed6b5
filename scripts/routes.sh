#!/usr/bin/env bash
# Plans the example backbone against corrupt nodes that the defender does not know, with each pair's route drawn from the best few.
# DIR/alpha.svg shows what stays hidden of who talks to whom, and DIR/mean_delay.svg what the routes cost.
#
#   scripts/routes.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
variants=()
for corrupt in 1 2 3; do
	variants+=(--variant "$corrupt corrupt={eavesdropper: {corrupt: $corrupt, known: false}, secret: ends, covert: all}")
done
exec veilhop sweep "$(dirname "$0")/../configs/backbone.yaml" --vary sessions.routes.among=1,2,3,4,6 "${variants[@]}" --plan-only --out "$@"
