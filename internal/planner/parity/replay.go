package parity

import (
	"cmp"
	"slices"
	"time"

	"github.com/veilhop/veilhop/internal/model/repair"
	"github.com/veilhop/veilhop/internal/planner/sim"
	"github.com/veilhop/veilhop/pkg/fec"
)

// Replay runs a busy flow's real encoder and decoder over the fates of its
// cells, in virtual time. Messages are one byte long: the outcome is the same.
func Replay(code *repair.Code, fates []sim.Fate) (fec.Stats, error) {
	arrivals, err := encode(code, fates)
	if err != nil {
		return fec.Stats{}, err
	}
	slices.SortStableFunc(arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	decoder, err := fec.NewDecoder(code.Decoder(1), func(uint64, []byte) {})
	if err != nil {
		return fec.Stats{}, err
	}
	for _, a := range arrivals {
		err = decoder.Receive(time.Time{}.Add(a.at), a.packet)
		if err != nil {
			return fec.Stats{}, err
		}
	}
	return decoder.Stats(), nil
}

type arrival struct {
	at     time.Duration
	packet []byte
}

// encode puts a packet into each cell, and returns those that arrive.
func encode(code *repair.Code, fates []sim.Fate) (arrivals []arrival, err error) {
	var pending [][]byte
	encoder, err := fec.NewEncoder(code.Encoder(), func(packet []byte) { pending = append(pending, slices.Clone(packet)) })
	if err != nil {
		return nil, err
	}
	for _, fate := range fates {
		now := time.Time{}.Add(fate.Sent)
		err = encoder.Tick(now)
		if err == nil && len(pending) == 0 { // as in a tunnel, a block opens only once the last one's parity has left
			err = encoder.Write(now, []byte{0})
		}
		if err != nil {
			return nil, err
		}
		if fate.Arrived != sim.Lost {
			arrivals = append(arrivals, arrival{fate.Arrived, pending[0]})
		}
		pending = pending[1:]
	}
	return arrivals, nil
}
