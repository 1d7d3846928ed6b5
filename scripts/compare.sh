#!/usr/bin/env bash
# Compares visible relays, mixes and covert relays on the switch. M2 and M4 hold a cell for
# 2 ms on average, or with periodic schedules as long as their phases make it.
# DIR/timeline.svg shows α against observation time.
#
#   scripts/compare.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
exec veilhop sweep "$(dirname "$0")/../configs/switch.yaml" \
	--variant 'visible={covert: []}' \
	--variant 'exponential mix={covert: [], nodes.M2.mix: {exponential: 2ms}, nodes.M4.mix: {exponential: 2ms}}' \
	--variant 'batch mix={covert: [], nodes.M2.mix: {batch: 4ms}, nodes.M4.mix: {batch: 4ms}}' \
	--variant 'covert Poisson={}' \
	--variant 'covert Erlang 16={schedule: {erlang: 16}}' \
	--variant 'covert periodic={schedule: periodic}' \
	--sessions all --repeat 10 --duration 2s --seed 1 --out "$@"
