//go:build !linux

package peer

import "net"

func cheapest(conn *net.UDPConn) (datagrams, error) { return conn, nil }
