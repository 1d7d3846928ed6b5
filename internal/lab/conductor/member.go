package conductor

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/node/control"
	"github.com/veilhop/veilhop/internal/node/peer"
	"github.com/veilhop/veilhop/internal/node/settings"
)

// A member is one node: what it should be doing, and what it has reported.
type member struct {
	settings.Member
	sizes control.Sizes
	woken chan struct{}
	// turn is how long after the first node this one is asked.
	turn time.Duration
	// reportEvery bounds the counts that are lost with a daemon that is killed.
	reportEvery time.Duration
	hears       []topology.ID
	// libraries are those that the node needs in any session. NewRun is nil unless it can be an end of a tunnel.
	libraries []control.Chunk
	newRun    *control.Setup

	mutex sync.Mutex
	// chunksTaken is the most of libraries that one connection has carried.
	chunksTaken int
	newRunDue   bool
	address     netip.AddrPort
	// roundTrip is the least of the connection.
	roundTrip time.Duration
	// parts holds the one that is in force and those to come. Timely holds the sessions whose part came before their start.
	parts  []*control.Part
	timely []uint32
	// told is the latest session whose arrivals a corrupt node has sent.
	told    uint32
	reply   *control.Reply
	failure error // of the connection
	refusal string
	// due is when the next report is wanted, and reported when the latest was asked for.
	due, reported time.Time
	// last is the latest report of the present boot. Total adds up all boots.
	last, total      tally.Tally
	lastHeard, heard []uint64 // the same, and indexed like hears
	sessions         map[sessionOfBoot]dated
	warnings         []string
	restarts         int
	// offset is the least by which the node's clock can differ from ours.
	offset time.Duration
}

type sessionOfBoot struct {
	session uint32
	boot    uint64
}

// A dated report says when it was asked for.
type dated struct {
	control.SessionReport
	asked time.Time
}

// otherRelease is a failure that waiting cannot mend.
type otherRelease struct{ error }

func newMember(node settings.Member, sizes control.Sizes, hears []topology.ID) *member {
	return &member{
		Member: node, sizes: sizes, woken: make(chan struct{}, 1), sessions: map[sessionOfBoot]dated{},
		hears: hears, lastHeard: make([]uint64, len(hears)), heard: make([]uint64, len(hears)),
	}
}

// forget starts the totals anew.
func (m *member) forget() {
	m.total, m.restarts, m.timely, m.told, m.warnings = tally.Tally{}, 0, nil, 0, nil
	clear(m.heard)
}

func (m *member) wake() {
	select {
	case m.woken <- struct{}{}:
	default:
	}
}

func (m *member) keep(ctx context.Context, endpoint *peer.Endpoint, own netip.Addr) {
	var backoff peer.Backoff
	for live := peer.Pause(ctx, 2*m.turn); live; live = backoff.Wait(ctx) {
		err := m.converse(ctx, endpoint, own, &backoff)
		m.mutex.Lock()
		m.failure = err
		m.mutex.Unlock()
	}
}

func (m *member) converse(ctx context.Context, endpoint *peer.Endpoint, own netip.Addr, backoff *peer.Backoff) error {
	addr, err := peer.Resolve(ctx, m.Control, own)
	if err != nil {
		return err
	}
	attempt, cancel := backoff.Limit(ctx, endpoint.Grace())
	defer cancel()
	conn, err := endpoint.Dial(attempt, addr, m.Pin)
	if err != nil {
		return err
	}
	defer peer.Hangup(conn)
	defer context.AfterFunc(ctx, func() { peer.Hangup(conn) })()
	if err := control.CheckProtocol(conn, "daemon", "controller"); err != nil {
		return otherRelease{err}
	}
	line, err := m.sizes.Open(conn)
	if err != nil {
		return err
	}
	m.mutex.Lock()
	m.address = addr
	m.mutex.Unlock()
	if err := m.sendLibraries(ctx, line); err != nil {
		return err
	}
	// A node that has restarted gets its parts again, and any other ignores them.
	for held := uint32(0); peer.Await(ctx, peer.Slot); backoff.Reset() {
		request, asked := m.request(held), time.Now()
		reply, err := line.Ask(request)
		if err != nil {
			return err
		}
		if m.note(&request, reply, asked, conn.ConnectionStats().MinRTT); request.Part != nil {
			held = request.Part.Session
		}
		if m.request(held).Part == nil {
			m.rest(ctx, endpoint, addr, reply)
		}
	}
	return ctx.Err()
}

func (m *member) sendLibraries(ctx context.Context, line *control.Line) error {
	for i := 0; i < len(m.libraries) && peer.Await(ctx, peer.Slot); i++ {
		reply, err := line.Ask(control.Request{Setup: &control.Setup{Libraries: &m.libraries[i]}})
		if err != nil {
			return err
		}
		if reply.Error != "" {
			return errors.New(reply.Error)
		}
		m.mutex.Lock()
		m.chunksTaken = max(m.chunksTaken, i+1)
		m.mutex.Unlock()
	}
	return ctx.Err()
}

// unready says why the node cannot take part yet.
func (m *member) unready() string {
	switch {
	case m.chunksTaken > 0 && m.chunksTaken < len(m.libraries):
		return "its recordings have not all arrived"
	case m.reply == nil || m.failure != nil:
		return "no answer at " + m.Control
	}
	return m.reply.Unready
}

// rest knocks until it is time for a request.
func (m *member) rest(ctx context.Context, endpoint *peer.Endpoint, addr netip.AddrPort, latest *control.Reply) {
	for rested := peer.Heartbeat; ; rested += peer.Heartbeat {
		select {
		case <-ctx.Done():
			return
		case <-m.woken:
			peer.Pause(ctx, m.turn)
			return
		case <-time.After(time.Until(peer.Next(peer.Heartbeat)) + m.turn%peer.Heartbeat): // with the others of its turn
			if rested >= peer.Ping || latest.Unready != "" || m.reportDue() {
				return
			}
			endpoint.Knock(addr)
		}
	}
}

func (m *member) reportDue() bool {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	return !time.Now().Before(m.due)
}

func (m *member) request(held uint32) control.Request {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	for len(m.parts) > 1 && m.parts[1].Start.Before(time.Now()) {
		m.parts = m.parts[1:]
	}
	if i := slices.IndexFunc(m.parts, func(p *control.Part) bool { return p.Session > held }); i >= 0 {
		return control.Request{Part: m.parts[i], Report: true, Told: m.told}
	}
	if m.newRunDue {
		return control.Request{Setup: m.newRun}
	}
	return control.Request{Report: !time.Now().Before(m.due), Told: m.told}
}

func (m *member) note(request *control.Request, reply *control.Reply, asked time.Time, roundTrip time.Duration) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.reply != nil && m.reply.Boot != reply.Boot {
		m.last = tally.Tally{}
		clear(m.lastHeard)
		m.restarts++
	}
	m.reply, m.failure, m.roundTrip = reply, nil, roundTrip
	if request.Setup != nil {
		m.newRunDue = false
	}
	m.offset = max(reply.Clock.Sub(time.Now().Round(0)), asked.Round(0).Sub(reply.Clock), 0)
	if m.refusal = cmp.Or(m.refusal, reply.Error); request.Part != nil && !reply.Clock.After(request.Part.Start) {
		m.timely = append(m.timely, request.Part.Session)
	}
	if report := reply.Report; report != nil {
		m.total.AddSince(&m.last, &report.Tally)
		for i := range min(len(m.heard), len(report.Heard)) {
			m.heard[i], m.lastHeard[i] = m.heard[i]+report.Heard[i]-m.lastHeard[i], report.Heard[i]
		}
		m.last, m.warnings, m.reported = report.Tally, report.Warnings, asked
		if !m.due.After(asked) {
			m.due = asked.Add(m.reportEvery)
		}
		for _, s := range report.Sessions {
			key := sessionOfBoot{s.Session, reply.Boot}
			if s.Arrivals == nil {
				s.Arrivals = m.sessions[key].Arrivals
			} else {
				m.told = s.Session
			}
			m.sessions[key] = dated{s, asked}
		}
	}
}

// take returns and forgets the counts of a session, added up over the boots. They are stale if
// the daemon had forgotten the session by its first report after the given end.
func (m *member) take(session uint32, ends int, end time.Time) (sum control.SessionReport, stale bool) {
	sum.Ends, sum.Flows, sum.Messages = make([]tally.Flow, ends), make([]tally.Cohort, ends), make([]tally.Messages, ends)
	for key, s := range m.sessions {
		if key.session == session {
			sum.MaxDelay, stale = max(sum.MaxDelay, s.MaxDelay), stale || key.boot == m.reply.Boot && s.asked.Before(end) && m.reported.After(end)
			if sum.Air.Add(s.Air); s.Arrivals != nil {
				sum.Arrivals = s.Arrivals
			}
			sum.Relaying.Add(s.Relaying)
			for i := range min(ends, len(s.Ends), len(s.Flows)) {
				sum.Ends[i].Add(s.Ends[i])
				sum.Flows[i].Add(s.Flows[i])
			}
			for i := range min(ends, len(s.Messages)) {
				sum.Messages[i].Add(s.Messages[i])
			}
		}
		if key.session <= session {
			delete(m.sessions, key)
		}
	}
	return sum, stale
}
