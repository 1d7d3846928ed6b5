package recording

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

// An endpoint is a pattern for one side of a conversation. A part that is zero matches anything.
type endpoint struct {
	address netip.Addr
	port    uint16
}

func parseEndpoint(key, text string) (endpoint, error) {
	if text == "" {
		return endpoint{}, nil
	}
	address, err := netip.ParseAddr(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"))
	if err == nil {
		return endpoint{address: address.WithZone("").Unmap()}, nil
	}
	both, err := netip.ParseAddrPort(text)
	if err == nil {
		return endpoint{address: both.Addr().WithZone("").Unmap(), port: both.Port()}, nil
	}
	port, err := strconv.ParseUint(text[1:], 10, 16)
	if err == nil && text[0] == ':' && port != 0 {
		return endpoint{port: uint16(port)}, nil
	}
	return endpoint{}, fmt.Errorf(`%s is %.60q; it must be like 192.0.2.1, 192.0.2.1:443, "[2001:db8::1]:443" or ":443"`, key, text)
}

func (e endpoint) given() bool { return e != endpoint{} }

func (e endpoint) matches(side netip.AddrPort) bool {
	return (!e.address.IsValid() || e.address == side.Addr().Unmap()) && (e.port == 0 || e.port == side.Port())
}
