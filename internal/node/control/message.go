package control

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/pacer"
	"github.com/veilhop/veilhop/internal/node/peer"
)

// Protocol is the ALPN name, and the version of these messages.
const Protocol = "veilhop-control/4"

// OlderProtocols are those of Veilhop 0.3, 0.2 and 0.1, whose reports have other figures. Their peers
// are refused by name. The newest comes first, since a handshake takes the first that both sides know.
var OlderProtocols = []string{"veilhop-control/3", "veilhop-control/2", "veilhop-control/1"}

// CheckProtocol returns an error that names both sides if a connection is not of Protocol.
func CheckProtocol(conn *quic.Conn, older, newer string) error {
	spoken := conn.ConnectionState().TLS.NegotiatedProtocol
	if spoken == Protocol {
		return nil
	}
	minor := len(OlderProtocols) - slices.Index(OlderProtocols, spoken)
	return fmt.Errorf("the %s is of Veilhop 0.%d (%s), and the %s speaks %s; upgrade the %[1]s, whose files and keys can stay", older, minor, spoken, newer, Protocol)
}

// MostAhead bounds the parts that a daemon holds before their time.
const MostAhead = 64

// KeptSessions bounds the sessions that a daemon reports on.
const KeptSessions = 4

// MostWarnings and LongestWarning, in bytes, bound those about a node's tunnels.
const (
	MostWarnings   = 5
	LongestWarning = 300
)

const maxMessage = 16 << 20

// A Request without any of its fields is a heartbeat.
type Request struct {
	// Setup, if set, comes alone.
	Setup  *Setup `json:"setup,omitempty"`
	Part   *Part  `json:"part,omitempty"`
	Report bool   `json:"report,omitempty"`
	// Told is the latest session whose arrivals the controller has.
	Told      uint32 `json:"told,omitzero"`
	ReplySize int    `json:"reply_size"`
}

// A Setup makes a node ready for every session of the prior. It follows from the network alone, and so is not padded.
type Setup struct {
	// Libraries is the next chunk of the recordings. All of them come on each connection, before any part.
	Libraries *Chunk `json:"libraries,omitempty"`
	// NewRun is sent while no session runs. The node forgets its tunnels' warnings, and makes sure that no other program holds Ports.
	NewRun bool   `json:"new_run,omitzero"`
	Ports  []Port `json:"ports,omitempty"`
}

// A Reply answers each request.
type Reply struct {
	// Boot differs each time the daemon starts.
	Boot  uint64    `json:"boot"`
	Clock time.Time `json:"clock"`
	// Machine is the same for daemons that share a kernel. CPU is the paced thread's, if it is pinned.
	Machine uint64 `json:"machine"`
	CPU     *int   `json:"cpu"`
	// Costs are as the daemon timed them at its start.
	Costs pacer.Costs `json:"costs"`
	// Session is the number of the latest part that the node accepted.
	Session uint32 `json:"session"`
	// Unready names a link that is down.
	Unready string  `json:"unready,omitempty"`
	Error   string  `json:"error,omitempty"`
	Report  *Report `json:"report,omitempty"`
}

// A Report holds a node's counts since it started.
type Report struct {
	Tally tally.Tally `json:"tally"`
	// Sessions are the latest few.
	Sessions []SessionReport `json:"sessions"`
	// Heard counts the datagrams from each node that this one hears.
	Heard    []uint64 `json:"heard"`
	Warnings []string `json:"warnings"`
}

// A SessionReport holds the counts of one part.
type SessionReport struct {
	Session  uint32        `json:"session"`
	MaxDelay time.Duration `json:"max_delay"`
	Steady
	// Ends, Flows and Messages are indexed like Part.Ends. Only a part with Poll has Messages.
	Ends     []tally.Flow     `json:"ends"`
	Flows    []tally.Cohort   `json:"flows"`
	Messages []tally.Messages `json:"messages,omitempty"`
	// Arrivals, at a corrupt node, holds the times of the data cells by route, once the session is over.
	Arrivals [][]time.Duration `json:"arrivals,omitempty"`
}

// Steady holds a node's counts in the windows of its part.
type Steady struct {
	Air      tally.Cohort `json:"air"`
	Relaying tally.Cohort `json:"relaying"`
}

// Sizes are the lengths to which messages are padded.
type Sizes struct {
	part, report int
	// patience is the time that an answer may take beyond peer.Timeout. On a host that is
	// busy with many nodes, to hang up on all and dial again would only make it busier.
	patience time.Duration
}

// SizesFor returns sizes that fit any session of network, and so reveal none.
func SizesFor(network *spec.Network) Sizes {
	flows, phases, heard := network.MostFlows(), 1, 0
	for id, node := range network.Nodes {
		phases = max(phases, max(1, len(node.Deadlines))*max(1, len(node.Priorities)))
		heard = max(heard, len(network.Heard(topology.ID(id))))
	}
	sizes := Sizes{part: 1536 + flows*(3584+128*phases), report: 17664 + flows*3456 + 21*heard, patience: time.Duration(len(network.Nodes)) * 100 * time.Millisecond}
	if network.HasMessages() {
		sizes.part += flows * 896
		sizes.report += 1024 + flows*3584
	}
	if network.Lasting > 0 {
		sizes.part += 128 + flows*16
	}
	return sizes
}

// A Line carries all requests of a connection. With a stream for each, how QUIC packs the
// streams' ends would depend on how busy the daemon is, and so on its part.
type Line struct {
	sizes  Sizes
	stream *quic.Stream
}

// Open returns the line of a connection.
func (s Sizes) Open(conn *quic.Conn) (*Line, error) {
	stream, err := conn.OpenStream()
	return &Line{s, stream}, err
}

// Ask sends a request and returns the node's reply. After an error the line is of no more use.
func (l *Line) Ask(request Request) (*Reply, error) {
	s, stream, size := l.sizes, l.stream, 96
	if request.ReplySize = 896; request.Report {
		request.ReplySize = s.report
	}
	const refusal = 2048
	if request.Part != nil {
		size, request.ReplySize = s.part, request.ReplySize+refusal
	}
	if request.Setup != nil {
		setup, err := json.Marshal(request.Setup)
		if err != nil {
			return nil, err
		}
		size, request.ReplySize = size+len(setup), request.ReplySize+refusal
	}
	if err := stream.SetDeadline(time.Now().Add(peer.Timeout + s.patience)); err != nil {
		return nil, err
	}
	frame, err := encode(&request, size)
	if err == nil {
		_, err = stream.Write(frame)
	}
	if err != nil {
		return nil, err
	}
	return receive[Reply](stream)
}

// Serve answers the controller until ctx is done. A reply is written a whole slot after
// the one in which its request came, so its time does not show what the request took.
// One that takes longer waits for a further slot. A daemon without a controller
// answers a knock with a knock.
func Serve(ctx context.Context, endpoint *peer.Endpoint, controller peer.Pin, answer func(*Request) *Reply) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case from := <-endpoint.Knocked():
				endpoint.Knock(from)
				peer.Pause(ctx, peer.Heartbeat/4)
			}
		}
	}()
	return endpoint.Serve(ctx, []peer.Pin{controller}, func(conn *quic.Conn, _ peer.Pin) {
		defer endpoint.IgnoreKnocks()()
		for {
			stream, err := conn.AcceptStream(ctx)
			for err == nil {
				err = serveOne(ctx, conn, stream, answer)
			}
			if !errors.Is(err, io.EOF) || stream.Close() != nil { // the older protocol has a stream for each request
				return
			}
		}
	})
}

func serveOne(ctx context.Context, conn *quic.Conn, stream *quic.Stream, answer func(*Request) *Reply) error {
	request, err := receive[Request](stream)
	if err != nil {
		return err
	}
	due, reply := peer.Next(peer.Slot).Add(peer.Slot), &Reply{Clock: time.Now()}
	if err := CheckProtocol(conn, "controller", "daemon"); err != nil {
		reply.Unready = err.Error()
	} else {
		reply = answer(request)
	}
	// A corrupt node tells the eavesdropper all anyway, so its padding need not hide how much that is.
	for i := 0; reply.Report != nil && i < len(reply.Report.Sessions); i++ {
		for _, times := range reply.Report.Sessions[i].Arrivals {
			request.ReplySize += 32 + 20*len(times)
		}
	}
	frame, err := encode(reply, request.ReplySize)
	if next := peer.Next(peer.Slot); next.After(due) {
		due = next
	}
	if err == nil && peer.Pause(ctx, time.Until(due)) {
		_, err = stream.Write(frame)
	}
	return errors.Join(err, ctx.Err())
}

// encode returns a length, and then JSON padded with spaces to that length.
func encode[T any](message *T, size int) ([]byte, error) {
	data, err := json.Marshal(message)
	if err != nil {
		return nil, err
	}
	if len(data) > size || size > maxMessage {
		return nil, fmt.Errorf("a control message of %d bytes does not fit its padded size of %d", len(data), size)
	}
	frame := bytes.Repeat([]byte{' '}, 4+size)
	binary.BigEndian.PutUint32(frame, uint32(size))
	copy(frame[4:], data)
	return frame, nil
}

func receive[T any](stream io.Reader) (*T, error) {
	var size uint32
	if err := binary.Read(stream, binary.BigEndian, &size); err != nil {
		return nil, err
	} else if size > maxMessage {
		return nil, fmt.Errorf("a control message of %d bytes is over the limit of %d", size, maxMessage)
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(stream, data); err != nil {
		return nil, err
	}
	message := new(T)
	return message, json.Unmarshal(bytes.TrimRight(data, " "), message)
}
