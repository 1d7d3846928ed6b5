#!/usr/bin/env bash
# Marks the link from S1 to M1 of the switch, and looks for the mark behind each kind of relay.
# The column marks_linked of DIR/results.csv says how often it is found.
#
#   scripts/marks.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
exec veilhop sweep "$(dirname "$0")/../configs/switch.yaml" \
	--vary 'eavesdropper.marks={links: [[S1, M1]], drop: 0.1},{links: [[S1, M1]], drop: 0.5},{links: [[S1, M1]], delay: 5ms},{links: [[S1, M1]], delay: 30ms}' \
	--variant 'visible={covert: []}' \
	--variant 'exponential mix={covert: [], mix: {exponential: 10ms}}' \
	--variant 'batch mix={covert: [], mix: {batch: 20ms}}' \
	--variant 'covert={}' \
	--sessions 100 --duration 10s --seed 1 --out "$@"
