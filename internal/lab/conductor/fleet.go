// Package conductor drives running daemons through the sessions of an experiment.
package conductor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
)

// A Fleet keeps a connection to every node.
type Fleet struct {
	members  []*member
	endpoint *peer.Endpoint
	stop     context.CancelFunc
	done     sync.WaitGroup
}

// Connect takes over conn, and starts to dial the nodes of a deployment.
func Connect(deployment *settings.Controller, network *spec.Network, conn *net.UDPConn) (*Fleet, error) {
	identity, err := peer.LoadIdentity(deployment.Key)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	f := &Fleet{}
	if f.endpoint, err = peer.NewEndpoint(identity, conn, control.Protocol, control.OlderProtocols...); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	ctx, stop := context.WithCancel(context.Background())
	f.stop = stop
	own, _ := netip.ParseAddrPort(conn.LocalAddr().String())
	_ = conn.SetReadBuffer(4 << 20) // what the host allows will do
	sizes, outfits, libraries := control.SizesFor(network), outfits(network), control.Pack(network.Libraries)
	for id, node := range deployment.Nodes {
		m := newMember(node, sizes, network.Heard(topology.ID(id)))
		m.turn, m.reportEvery = time.Duration(id/askedTogether)*peer.Slot, time.Duration(2+len(deployment.Nodes)/10)*time.Second
		if outfits[id].tunnels {
			m.newRun = &control.Setup{NewRun: true, Ports: slices.Collect(maps.Keys(outfits[id].ports))}
		}
		if outfits[id].replays {
			m.libraries = libraries
		}
		f.members = append(f.members, m)
		f.done.Go(func() { m.keep(ctx, f.endpoint, own.Addr()) })
	}
	f.done.Go(func() { f.heedKnocks(ctx) })
	return f, nil
}

// heedKnocks wakes the member of a daemon that says it has restarted.
func (f *Fleet) heedKnocks(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case from := <-f.endpoint.Knocked():
			f.each(func(_ int, m *member) {
				if m.address == from {
					m.wake()
				}
			})
		}
	}
}

// askedTogether nodes are asked in one slot, so that their answers fit the socket's buffer.
const askedTogether = 4

// spread returns how much later the last node is asked than the first.
func (f *Fleet) spread() time.Duration { return f.members[len(f.members)-1].turn }

// patience returns how long all answers may take.
func (f *Fleet) patience() time.Duration { return peer.Timeout + 40*f.spread() }

// Close hangs up. The nodes keep the part that they have.
func (f *Fleet) Close() {
	f.stop()
	f.done.Wait()
	f.endpoint.Close()
}

// each calls visit with every member locked in turn.
func (f *Fleet) each(visit func(id int, m *member)) {
	for id, m := range f.members {
		m.mutex.Lock()
		visit(id, m)
		m.mutex.Unlock()
	}
}

// await waits until no member has a problem. If the time runs out, it returns
// the first problem and the number of others.
func (f *Fleet) await(ctx context.Context, timeout time.Duration, problem func(*member) string) error {
	for end := time.Now().Add(timeout); ; {
		var first, silent, refused error
		count := 0
		f.each(func(_ int, m *member) {
			if errors.As(m.failure, new(otherRelease)) {
				refused = fmt.Errorf("%s at %s: %w", m.Name, m.Control, m.failure)
			}
			if text := problem(m); text != "" {
				if count++; m.failure != nil && silent == nil {
					silent = fmt.Errorf("%s does not answer at %s: %w", m.Name, m.Control, m.failure)
				} else if first == nil {
					first = fmt.Errorf("%s: %s", m.Name, text)
				}
			}
		})
		if silent != nil {
			first = silent // the likely cause of the others
		}
		switch {
		case refused != nil:
			return refused
		case first == nil:
			return nil
		case time.Now().After(end) && count > 1:
			return fmt.Errorf("%w (and %d more nodes)", first, count-1)
		case time.Now().After(end):
			return first
		case !peer.Pause(ctx, 10*time.Millisecond):
			return context.Cause(ctx)
		}
	}
}

// Ready waits until every node answers, has its recordings, and has a key on each of its links. The
// timeout starts anew for as long as recordings are getting through.
func (f *Fleet) Ready(ctx context.Context, timeout time.Duration) error {
	for {
		before := f.chunksTaken()
		err := f.await(ctx, timeout, (*member).unready)
		if err == nil || f.chunksTaken() == before {
			return err
		}
	}
}

func (f *Fleet) chunksTaken() (sum int) {
	f.each(func(_ int, m *member) { sum += m.chunksTaken })
	return sum
}

// checkPorts has each node try the listen addresses of all its tunnels, and reports whether there are
// any. The nodes must be silent, since the one whose session runs holds its ports.
func (f *Fleet) checkPorts(ctx context.Context) (tunnels bool, err error) {
	f.each(func(_ int, m *member) {
		if m.newRun != nil {
			tunnels, m.newRunDue = true, true
			m.wake()
		}
	})
	err = f.await(ctx, f.patience(), func(m *member) string {
		if m.newRunDue {
			return "it has not tried its tunnels' ports"
		}
		return ""
	})
	return tunnels, cmp.Or(err, f.refusal())
}

// roundTrip returns that of the farthest node.
func (f *Fleet) roundTrip() (longest time.Duration) {
	f.each(func(_ int, m *member) { longest = max(longest, m.roundTrip) })
	return longest
}

// push gives each node its part, now or as soon as it answers. It replaces those that would start later.
func (f *Fleet) push(parts []control.Part) {
	f.each(func(id int, m *member) {
		m.parts = slices.DeleteFunc(m.parts, func(p *control.Part) bool { return !p.Start.Before(parts[id].Start) })
		m.parts = append(m.parts[max(len(m.parts)-control.MostAhead, 0):], &parts[id])
		m.wake()
	})
}

// reportedSince reports whether every node that answers has been asked for its counts since then.
func (f *Fleet) reportedSince(t time.Time) bool {
	all := true
	f.each(func(_ int, m *member) { all = all && (m.failure != nil || m.reported.After(t)) })
	return all
}

// refusal returns the first refusal of a part or a setup.
func (f *Fleet) refusal() (err error) {
	f.each(func(_ int, m *member) {
		if m.refusal != "" && err == nil {
			err = fmt.Errorf("%s refused its part: %s", m.Name, m.refusal)
		}
	})
	return err
}

// accepted waits until every node has answered to its last part.
func (f *Fleet) accepted(ctx context.Context, timeout time.Duration) error {
	return f.await(ctx, timeout, func(m *member) string {
		if m.refusal == "" && (m.reply == nil || m.reply.Session != m.parts[len(m.parts)-1].Session) {
			return "its part has not arrived"
		}
		return ""
	})
}

// refresh waits for a new report from every node.
func (f *Fleet) refresh(ctx context.Context) error {
	since := time.Now()
	f.each(func(_ int, m *member) {
		m.due = since
		m.wake()
	})
	return f.await(ctx, f.patience(), func(m *member) string {
		if m.reported.Before(since) {
			return "no report"
		}
		return ""
	})
}

// Unshielded returns the nodes whose hosts are too slow for their rates.
func (f *Fleet) Unshielded(network *spec.Network) (slow []topology.ID) {
	f.each(func(id int, m *member) {
		if node := &network.Nodes[id]; len(node.Neighbours) > 0 && !m.reply.Costs.Budgets().Shields(node.Tick, network.HeardRate(topology.ID(id)), node.Rate) {
			slow = append(slow, topology.ID(id))
		}
	})
	return slow
}
