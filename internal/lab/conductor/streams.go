package conductor

import (
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// streamsOf returns, for each flow, what both its ends are told. It is nil for a flow that is no stream.
func streamsOf(o *predict.Outcome, windows *predict.Windows, rng *rand.Rand) []*control.Stream {
	flows := o.Layout.Flows
	streams, seeds := make([]*control.Stream, len(flows)), make([]uint64, len(flows))
	for f := range flows {
		flow := &flows[f].Flow
		seeds[f] = rng.Uint64()
		if flow.Partner < 0 {
			seeds[f] = seeds[f+flow.Partner]
		}
		if !flow.IsStream() {
			continue
		}
		s := &control.Stream{Listen: address(flow.Listen), Deliver: address(flow.Deliver), Answers: address(flow.Answers), TCP: flow.TCP, Code: o.Codes[f]}
		if flow.HasMessages() {
			s.Wait, s.Counting = o.Cargo.Waits[f], windows.Messages[f]
		}
		if flow.Synthetic() && flow.Traffic != nil { // a tunnel's is only what the plan expects
			s.Script = control.Script{Traffic: flow.Traffic, Direction: flow.Direction(), Seed: seeds[f]}
			if flow.Traffic.Library != nil {
				s.Library = flow.Traffic.Library.Name
			}
		}
		streams[f] = s
	}
	return streams
}

// facing returns a stream, or nil, as the end with the given peer is told it.
func facing(stream *control.Stream, peer string) *control.Stream {
	if stream == nil {
		return nil
	}
	end := *stream
	end.Peer = peer
	return &end
}
