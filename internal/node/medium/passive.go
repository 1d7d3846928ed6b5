//go:build linux

package medium

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// OpenPassive returns a socket that hears the UDP packets crossing an interface,
// from their IP header on. A port other than zero keeps only packets from it.
func OpenPassive(name string, port uint16) (*Socket, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("there is no interface %q; ip link lists them", name)
	}
	filter, err := udpFilter(port)
	if err != nil {
		return nil, err
	}
	s, err := open(unix.AF_PACKET, 8*WantedBuffer)
	if errors.Is(err, unix.EPERM) {
		return nil, fmt.Errorf("capturing on %s needs CAP_NET_RAW; run as root, or use --listen, which needs no privilege", name)
	} else if err != nil {
		return nil, err
	}
	if link.Flags&net.FlagLoopback != 0 { // where every packet passes twice
		err = unix.SetsockoptInt(s.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	}
	all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	if err := errors.Join(err,
		unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}),
		unix.SetsockoptPacketMreq(s.fd, unix.SOL_PACKET, unix.PACKET_ADD_MEMBERSHIP, &unix.PacketMreq{Ifindex: int32(link.Index), Type: unix.PACKET_MR_PROMISC}),
		unix.Bind(s.fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Index}),
	); err != nil {
		s.Close()
		return nil, fmt.Errorf("cannot capture on %s: %w", name, err)
	}
	return s, nil
}

// Gone returns an error if the interface of a passive socket is down or deleted. The
// kernel says so once, and then only delivers nothing.
func (s *Socket) Gone(name string) error {
	bound, _ := unix.Getsockname(s.fd)
	link, err := net.InterfaceByName(name)
	if at, ok := bound.(*unix.SockaddrLinklayer); err != nil || !ok || at.Ifindex != link.Index {
		return fmt.Errorf("the interface %s was deleted, so the capture ends here", name)
	} else if link.Flags&net.FlagUp == 0 {
		return fmt.Errorf("the interface %s is down, so the capture ends here; bring it up with: ip link set %[1]s up", name)
	}
	return nil
}

func udpFilter(port uint16) ([]unix.SockFilter, error) {
	var portTest bpf.Instruction = bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(port), SkipFalse: 1}
	if port == 0 {
		portTest = bpf.Jump{}
	}
	raw, err := bpf.Assemble([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtProto},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IP, SkipFalse: 4},
		bpf.LoadAbsolute{Off: 9, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipFalse: 9},
		bpf.LoadMemShift{Off: 0}, // X = the IPv4 header's length
		bpf.Jump{Skip: 4},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.ETH_P_IPV6, SkipFalse: 6},
		bpf.LoadAbsolute{Off: 6, Size: 1},
		bpf.JumpIf{Cond: bpf.JumpEqual, Val: unix.IPPROTO_UDP, SkipFalse: 4},
		bpf.LoadConstant{Dst: bpf.RegX, Val: 40},
		bpf.LoadIndirect{Off: 0, Size: 2}, // the source port
		portTest,
		bpf.RetConstant{Val: 1 << 18},
		bpf.RetConstant{Val: 0},
	})
	filter := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		filter[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	return filter, err
}
