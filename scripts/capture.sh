#!/usr/bin/env bash
# Runs a network on loopback under tcpdump, and analyzes tcpdump's capture instead
# of the sniffer's. That one also holds the link and control traffic. Needs root.
#
#   scripts/capture.sh NETWORK DIR [flags of veilhop run]
set -euo pipefail
[ $# -ge 2 ] || { echo "usage: $0 NETWORK DIR [flags of veilhop run]" >&2; exit 2; }
network=$1 out=$2
shift 2

work=$(mktemp -d)
tcpdump -i lo -n -Z root -s 96 -B 65536 --time-stamp-precision=nano -w "$work/tcpdump.pcap" \
	'udp portrange 20000-32000' 2>"$work/log" &
capturing=$!
trap 'kill "$capturing" 2>/dev/null || true; rm -rf "$work"' EXIT
until grep -qs 'listening on' "$work/log"; do
	kill -0 "$capturing" 2>/dev/null || { cat "$work/log" >&2; exit 1; }
	sleep 0.1
done

veilhop run "$network" --out "$out" "$@" >/dev/null
sleep 2.1 # until the kernel hands over its last, part-filled block
kill -TERM "$capturing"
wait "$capturing"
grep 'dropped by kernel' "$work/log" >&2
mv "$work/tcpdump.pcap" "$out/"
veilhop analyze "$out" --capture "$out/tcpdump.pcap"
