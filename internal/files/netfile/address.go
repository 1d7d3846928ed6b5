package netfile

import (
	"cmp"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// DefaultPort is a node's channel port if its address names none. The three
// ports above it serve link keys, control and metrics.
const DefaultPort = 7400

var hostName = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]{0,252})$`)

func validHost(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.Zone() == "" && !ip.IsUnspecified() && !ip.IsMulticast()
	}
	return hostName.MatchString(host)
}

func (p *parser) host(n *yaml.Node, what string) string {
	if !validHost(p.scalar(n, what)) {
		p.fail(n, "%s is %q; it must be one host's name or IP address, without a port", what, n.Value)
	}
	return n.Value
}

// hostAddress returns host:port.
func (p *parser) hostAddress(n *yaml.Node, what string) string {
	host, port, err := net.SplitHostPort(p.scalar(n, what))
	if err != nil {
		host, port = strings.Trim(n.Value, "[]"), strconv.Itoa(DefaultPort)
	}
	if number, err := strconv.Atoi(port); err != nil || number < 1 || number > 65532 || !validHost(host) {
		p.fail(n, "%s is %q; it must be one host's name or IP address, with an optional port from 1 to 65532", what, n.Value)
	}
	return net.JoinHostPort(host, port)
}

// tunnelEnd returns ip:port. Without a host it is on loopback.
func (p *parser) tunnelEnd(n *yaml.Node, what string) string {
	host, port, err := net.SplitHostPort(p.scalar(n, what))
	if err != nil {
		host, port = "", n.Value
	}
	if host == "localhost" {
		host = ""
	}
	addr, err := netip.ParseAddrPort(net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	if err != nil || addr.Port() == 0 || addr.Addr().Zone() != "" {
		p.fail(n, "%s is %q; it must be an IP address and a port, such as \"127.0.0.1:9000\"", what, n.Value)
	}
	return addr.String()
}
