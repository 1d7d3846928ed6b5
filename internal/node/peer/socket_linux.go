package peer

import (
	"net"

	"github.com/veilhop/veilhop/internal/node/medium"
)

// cheapest returns the way to use a socket that takes the least CPU. A link-local peer has a zone, and needs the usual way.
func cheapest(conn *net.UDPConn) (datagrams, error) {
	if local, ok := conn.LocalAddr().(*net.UDPAddr); !ok || local.IP.IsLinkLocalUnicast() || local.IP.IsUnspecified() {
		return conn, nil
	}
	return medium.Poll(conn)
}
