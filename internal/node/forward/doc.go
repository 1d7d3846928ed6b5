// Package forward carries TCP through a tunnel to a fixed address, as ssh -L does.
// An [Entrance] accepts connections and carries each as a QUIC stream. An [Exit]
// dials the address for each stream. QUIC's packets touch no socket: they are the
// tunnel's datagrams, so its acknowledgements cannot move an epoch.
//
// # Use
//
// Make one Entrance at the source and one Exit for it at the destination. They need
// a lane in each direction. An Exit serves one Entrance: a second displaces the first.
//
//	entrance := forward.NewEntrance(listener, forward.Rates{Out: there, In: back})
//	exit, err := forward.NewExit(deliver, forward.Rates{Out: back, In: there})
//
// Both are an [End], whose methods never wait for the network. At each tick:
//
//	for laneHasRoom() {
//		n, ok := end.Next(buffer) // of MaxPacket bytes
//		if !ok {
//			break
//		}
//		send(buffer[:n]) // as one datagram
//	}
//	for _, datagram := range arrived {
//		end.Put(datagram)
//	}
//	if text := end.Trouble(); text != "" {
//		warn(text)
//	}
//
// Call Next only when the lane will soon send the packet. That is what slows the
// sender to the lane's rate: a queue behind Next only adds delay, and QUIC takes a
// drop there for congestion. Packets may be lost, repeated or reordered, but must be
// sealed from end to end, since the ends do not authenticate each other.
//
// Keep an End for as long as sessions use its port, and then Close it. Connections
// survive 10 s in which nothing is carried, whether or not Next is called.
//
// # What programs see
//
// A connection starts after one round trip, or two if QUIC must first connect. Either
// side may speak first, and may close its half. Whatever else ends a connection
// (a reset, a refused dial, Close, the death of either end, or 40 s of silence in the
// tunnel) reaches the programs as a reset, so a cut transfer never looks whole.
// An Entrance sends nothing before its first client, and a ping each 10 s when idle.
//
// # Speed
//
// quic-go's congestion control is Reno, and cannot be replaced. If a burst of losses
// starts at a share p of the cells, it sends about 1.7/√p cells in a round trip,
// however fast the lane is. A tunnel that carries TCP should therefore have FEC.
//
// # Limits
//
// An End carries [MaxConnections] at a time; more wait in the listener's backlog.
// It holds at most 64 MiB that programs have not read, 10 ms of packets for Next
// (2 to 512, and 9 more in quic-go), and 250 ms of packets from Put (256 to 8192).
package forward
