#!/usr/bin/env bash
# Plans the least rate for a call, for page loads and for rare messages on the example backbone, at several α.
# DIR/sweep/overhead.svg shows what each costs, with Poisson and with periodic schedules.
#
#   scripts/traffic.sh DIR [flags of veilhop sweep]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [flags of veilhop sweep]" >&2; exit 2; }
dir=$1
shift
mkdir -p "$dir"
cp "$(dirname "$0")/../configs/call.yaml" "$dir/"

# Twenty made-up pages. Each has 2 to 5 rounds, in which 1 to 6 requests are answered after 30 ms with 12 to 120 kB.
awk 'function draw(from, to) { state = state * 16807 % 2147483647; return from + state % (to - from + 1) }
BEGIN {
	state = 1
	print "recording,time_ms,direction,bytes,repeat"
	for (page = 1; page <= 20; page++)
		for (round = draw(2, 5); round > 0; round--) {
			print page "," (5 - round) * 50 ",out,400," draw(1, 6)
			print page "," (5 - round) * 50 + 30 ",in,1200," draw(10, 100)
		}
}' >"$dir/pages.csv"

declare -A traffic=(
	[call]='traffic: {every: 20ms, bytes: 182}, service: {within: 150ms, share: 0.99}'
	[pages]='traffic: {trace: pages.csv, replay: turns, pause: 5s}, service: {within: 500ms, share: 0.95}'
	[rare]='traffic: {poisson: 0.1, bytes: 500}, service: {within: 5s, share: 0.99}'
)
variants=()
for schedule in poisson periodic; do
	for name in call pages rare; do
		variants+=(--variant "$name, $schedule={${traffic[$name]}, schedule: $schedule, cover: auto}")
	done
done
exec veilhop sweep "$dir/call.yaml" --vary anonymity=0.25,0.5,0.75,1 "${variants[@]}" --plan-only --out "$dir/sweep" "$@"
