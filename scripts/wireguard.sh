#!/usr/bin/env bash
# Carries IP traffic over a tunnel: wireguard-go between the namespaces of Client and
# Server, with ping, curl and iperf3 through it. Needs root, and Debian's wireguard-go,
# wireguard-tools, iputils-ping, curl, socat and iperf3. The results land in DIR.
#
#   scripts/wireguard.sh DIR [SECONDS of iperf3]
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 DIR [SECONDS]" >&2; exit 2; }
out=$1 seconds=${2:-10}
network=$(dirname "$0")/../configs/tunnel.yaml
work=$(mktemp -d)
started=()
trap 'kill "${started[@]}" 2>/dev/null || true; wait; rm -rf "$work"' EXIT

veilhop run "$network" --out "$out" --net netns --duration $((seconds + 60))s >"$work/run" 2>&1 &
started+=($!)
until grep -qs 'session 1 of' "$work/run"; do
	kill -0 "${started[0]}" 2>/dev/null || { cat "$work/run" >&2; exit 1; }
	sleep 0.1
done
prefix=$(sed -n 's/.*the bridges are in the namespace \(.*\)_hub$/\1/p' "$work/run")
client=(ip netns exec "${prefix}client") server=(ip netns exec "${prefix}server")

(umask 077 && wg genkey >"$work/c$$" && wg genkey >"$work/s$$")
# end NAMESPACE DEVICE ADDRESS [settings for wg set]
end() {
	local in=(ip netns exec "$1") device=$2 address=$3
	shift 3
	"${in[@]}" wireguard-go --foreground "$device" >/dev/null 2>&1 &
	started+=($!)
	for _ in $(seq 50); do "${in[@]}" wg show "$device" >/dev/null 2>&1 && break; sleep 0.1; done
	"${in[@]}" wg set "$device" private-key "$work/$device" "$@" allowed-ips 10.99.0.0/24
	"${in[@]}" ip address add "$address/24" dev "$device"
	"${in[@]}" ip link set "$device" up mtu 1264 # with WireGuard's 32 bytes, a packet fits one cell
}
end "${prefix}server" "s$$" 10.99.0.2 listen-port 9001 peer "$(wg pubkey <"$work/c$$")"
end "${prefix}client" "c$$" 10.99.0.1 peer "$(wg pubkey <"$work/s$$")" endpoint 127.0.0.1:9000

printf 'HTTP/1.0 200 OK\r\n\r\nhello through the tunnel\n' >"$work/page"
"${server[@]}" socat TCP-LISTEN:8080,bind=10.99.0.2 "SYSTEM:read -r _; cat $work/page" &
started+=($!)
"${server[@]}" iperf3 --server --bind 10.99.0.2 --one-off >/dev/null &
started+=($!)

"${client[@]}" ping -c 5 -i 0.2 -w 20 10.99.0.2 | tail -n 2
"${client[@]}" curl --silent --show-error --noproxy '*' --max-time 20 http://10.99.0.2:8080/
kbits=$("${client[@]}" iperf3 --client 10.99.0.2 --time "$seconds" --format k | awk '/receiver/ {print $7}')
cells=$(veilhop plan "$network" --json | awk -F'[:,]' '/"goodput"/ && !seen++ {print $2}')
awk -v kbits="$kbits" -v cells="$cells" 'BEGIN {
	printf "TCP goodput: %.0f kB/s, %.0f %% of the planned %.0f kB/s\n", kbits / 8, 100 * kbits / 8 / (cells * 1.28), cells * 1.28
}'
