package pacer

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/node/medium"
	"github.com/veilhop/veilhop/pkg/wire"
)

// Calibrate times cells of its own, on a loopback socket that nobody else knows. It takes a few milliseconds.
// It takes a low quantile, since whatever else the host is doing can only add to a time.
func Calibrate() (c Costs, err error) {
	const rounds, batch = 48, 4
	socket, err := medium.Listen(netip.MustParseAddrPort("127.0.0.1:0"))
	if err != nil {
		if socket, err = medium.Listen(netip.MustParseAddrPort("[::1]:0")); err != nil {
			return c, fmt.Errorf("cannot time this host without a loopback interface: %w", err)
		}
	}
	defer socket.Close()
	var cell wire.Cell
	var body wire.Body
	var took [4][]time.Duration
	reader, writer, sealer, counter, own := medium.NewReader(batch, wire.CellSize), medium.NewWriter(1), wire.NewLinkSealer(wire.Key{}), uint64(0), socket.Addr()
	for range rounds {
		for i, step := range [...]func(){
			func() { reader.Read(socket, 1) },
			func() { counter++; _ = sealer.Seal(&cell, counter, wire.Header{}, &body) }, // the counter only grows
			func() { writer.Add(cell[:], own); writer.Flush(socket) },
			func() { reader.Read(socket, 1) },
		} {
			began := time.Now()
			for range batch {
				step()
			}
			took[i] = append(took[i], time.Since(began)/batch)
		}
	}
	low := func(i int) time.Duration { return slices.Sorted(slices.Values(took[i]))[rounds/8] }
	return Costs{Read: low(0), Cipher: low(1), Send: low(2), Receive: max(low(3)-low(0), 0)}, nil
}
