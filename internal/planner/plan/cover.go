package plan

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/predict"
)

// A coverer solves the rate-distortion problem in which the cover is chosen too.
//
// The table's observations are those with cover from all nodes; here they are classes. A column is a class
// with fewer transmitters. Those are too many to list. So the coverer keeps a few, adds those that its
// present weights favour, and drops the unused ones.
type coverer struct {
	ctx context.Context
	t   *table
	rng *rand.Rand
	// needs holds, by session, the nodes that could give cover and transmit anyway. Cost holds each node's rate.
	needs [][]topology.ID
	cost  []float64
	all   float64
	// The members of a class are those from first[class] on, up to the next class's.
	members []member
	first   []int32
	columns []*column
	numbers map[columnKey]int32
	// These are for the present slope, by session: the best worth of its classes, the factor of its own
	// nodes' cost, and the sum over its columns of mass times gain.
	slope             float64
	best, own, served []float64
	// settled is the share of the air that is not worth another round.
	settled   float64
	gatherers map[int32]*gatherer
}

// A member is a session that can show a class. Gain is relative to its best.
type member struct {
	choice
	session int32
	gain    float32
}

type columnKey struct {
	class int32
	on    topology.Set
}

type column struct {
	columnKey
	// sessions and gains are those of the members that need no other node.
	members, sessions []int32
	gains             []float32
	// mass is its probability, and factor what its cost leaves of a gain.
	mass, factor, cost float64
}

func newCoverer(ctx context.Context, t *table, choices [][]choice) *coverer {
	n := t.network
	c := &coverer{
		ctx: ctx, t: t, settled: provenWithin / 3, rng: rand.New(rand.NewPCG(1, 1)), cost: make([]float64, len(n.Nodes)), all: predict.TotalRate(n.Graph, n.Cover), first: make([]int32, t.observations+1),
		numbers: map[columnKey]int32{}, gatherers: map[int32]*gatherer{}, best: make([]float64, len(choices)), own: make([]float64, len(choices)), served: make([]float64, len(choices)),
	}
	for _, id := range n.Cover.Members() {
		c.cost[id] = n.Nodes[id].Rate
	}
	for s, row := range choices {
		c.needs = append(c.needs, n.Prior.Entries()[s].Senders().Intersect(n.Cover).Members())
		for _, choice := range row {
			c.first[choice.observation+1]++
		}
	}
	for class := range t.observations {
		c.first[class+1] += c.first[class]
	}
	next := slices.Clone(c.first)
	c.members, t.covers = make([]member, c.first[t.observations]), map[int32]topology.Set{}
	for s, row := range choices {
		for _, choice := range row {
			c.members[next[choice.observation]] = member{choice: choice, session: int32(s)}
			next[choice.observation]++
		}
	}
	return c
}

func (c *coverer) class(class int32) []member { return c.members[c.first[class]:c.first[class+1]] }

func (c *coverer) costOf(nodes []topology.ID) (total float64) {
	for _, id := range nodes {
		total += c.cost[id]
	}
	return total
}

// weight returns a session's choice of a class, with only some nodes transmitting.
func (c *coverer) weight(given choice, on topology.Set, cost, p float64) weight {
	key := columnKey{given.observation, on}
	number, known := c.numbers[key]
	if !known {
		number = int32(c.t.observations)
		c.numbers[key], c.t.covers[number] = number, on
		c.t.observations++
	}
	given.observation, given.air = number, float32(float64(given.air)-c.all+cost)
	return weight{given, p}
}

// trim silences, in each observation of m, the nodes that none of its sessions needs. That shows nothing more.
func (c *coverer) trim(m *mixture) *mixture {
	needed, costs, q := map[int32]*topology.Set{}, map[int32]float64{}, make([][]weight, len(m.q))
	for s, weights := range m.q {
		for _, w := range weights {
			if needed[w.observation] == nil {
				needed[w.observation] = new(topology.Set)
			}
			needed[w.observation].Add(c.needs[s]...)
		}
	}
	for class, on := range needed {
		costs[class] = c.costOf(on.Members())
	}
	for s, weights := range m.q {
		for _, w := range weights {
			q[s] = append(q[s], c.weight(w.choice, *needed[w.observation], costs[w.observation], w.p))
		}
	}
	return c.t.measure(q)
}

// bare returns the covert relays of m without any cover.
func (c *coverer) bare(m *mixture) *mixture {
	q := make([][]weight, len(m.q))
	for s, weights := range m.q {
		for _, w := range weights {
			q[s] = append(q[s], c.weight(choice{c.t.entries[s][w.option], w.option}, topology.SetOf(c.needs[s]...), c.costOf(c.needs[s]), w.p))
		}
	}
	return c.t.measure(q)
}

// solve is a solver. It goes on from the columns of the call before.
func (c *coverer) solve(slope float64) (m *mixture, most float64) {
	const sweeps, mostRounds = 3, 60
	highest := c.prepare(slope)
	objective, growth := c.balance(sweeps), math.Inf(1)
	for round, calm := 0, 0; round < mostRounds && (calm < 2 || calm < 12 && !math.IsInf(growth, 1)) && c.ctx.Err() == nil; round++ {
		before, air := objective, 0.0
		for _, col := range c.columns {
			air += col.mass * col.cost
		}
		if growth = c.generate(); math.Log(growth) < c.settled*c.slope*air {
			break
		}
		objective = c.balance(sweeps)
		if calm++; objective-before > c.settled/2*c.slope*air {
			calm = 0
		}
	}
	most = c.slope*(highest+c.all) + objective + math.Log(growth)
	if c.slope != slope {
		most = math.Inf(1)
	}
	c.balance(sweeps)
	return c.mixture(), most
}

// Factors are kept above faintest, and gains above weakest, so that the squares of their ratios are numbers.
const faintest, weakest = 1e-100, 1e-30

// prepare returns the mean of the sessions' best worths.
func (c *coverer) prepare(slope float64) (highest float64) {
	dearest := 0.0
	for s := range c.needs {
		dearest, c.best[s] = max(dearest, c.costOf(c.needs[s])), 0
	}
	c.slope = min(slope, -math.Log(faintest)/max(dearest, 1))
	for _, m := range c.members {
		c.best[m.session] = max(c.best[m.session], c.t.worth(m.entry))
	}
	for i := range c.members {
		m := &c.members[i]
		m.gain = float32(max(math.Exp(c.slope*(c.t.worth(m.entry)-c.best[m.session])), weakest))
	}
	for s, p := range c.t.prior {
		c.own[s], highest = math.Exp(-c.slope*c.costOf(c.needs[s])), highest+p*c.best[s]
	}
	for _, col := range c.columns {
		c.price(col)
	}
	if c.columns == nil { // the widest classes, with all nodes on, until each session has one
		clear(c.served)
		classes := make([]int32, len(c.first)-1)
		for class := range classes {
			classes[class] = int32(class)
		}
		slices.SortStableFunc(classes, func(a, b int32) int { return len(c.class(b)) - len(c.class(a)) })
		for _, class := range classes {
			if slices.ContainsFunc(c.class(class), func(m member) bool { return c.served[m.session] == 0 }) {
				col := c.newColumn(class, c.t.network.Cover)
				c.shift(col, 1)
				c.columns = append(c.columns, col)
			}
		}
	}
	return highest
}

func (c *coverer) newColumn(class int32, on topology.Set) *column {
	col := &column{columnKey: columnKey{class, on}, cost: c.costOf(on.Members())}
	for i, m := range c.class(class) {
		if !slices.ContainsFunc(c.needs[m.session], func(id topology.ID) bool { return !col.on.Has(id) }) {
			col.members, col.sessions = append(col.members, c.first[class]+int32(i)), append(col.sessions, m.session)
		}
	}
	c.price(col)
	return col
}

func (c *coverer) price(col *column) {
	col.factor, col.gains = max(math.Exp(-c.slope*col.cost), faintest), col.gains[:0]
	for _, m := range col.members {
		col.gains = append(col.gains, c.members[m].gain)
	}
}

func (c *coverer) shift(col *column, mass float64) {
	col.mass += mass
	for i, s := range col.sessions {
		c.served[s] += mass * col.factor * float64(col.gains[i])
	}
}

// step moves a column's mass towards where Blahut-Arimoto would leave it alone, by Newton's method.
// It reports whether the column is of no more use.
func (c *coverer) step(col *column) (spent bool) {
	const mostCut, unused = 0.9, 1e-4
	var growth, curvature, largest float64
	for i, s := range col.sessions {
		x := col.factor * float64(col.gains[i]) / c.served[s]
		growth, curvature, largest = growth+c.t.prior[s]*x, curvature+c.t.prior[s]*x*x, max(largest, x)
	}
	change := growth * (growth - 1) / curvature
	if spent = growth < 1 && col.mass*largest < unused || !(change > -col.mass) && col.mass*largest < 0.5; spent {
		c.shift(col, -col.mass)
	} else {
		c.shift(col, max(change, -mostCut*col.mass))
	}
	return spent
}

// balance sweeps over the columns, and returns the mean logarithm of what the sessions are served.
func (c *coverer) balance(sweeps int) (objective float64) {
	recount := func(scale float64) {
		clear(c.served)
		for _, col := range c.columns {
			mass := col.mass * scale
			col.mass = 0
			c.shift(col, mass)
		}
	}
	recount(1)
	for range sweeps {
		c.columns = slices.DeleteFunc(c.columns, c.step)
	}
	total := 0.0
	for _, col := range c.columns {
		total += col.mass
	}
	recount(1 / total)
	for s, p := range c.t.prior {
		objective += p * math.Log(c.served[s])
	}
	return objective
}

// mixture leaves out each session's faintest options.
func (c *coverer) mixture() *mixture {
	_, negligible := c.t.effort()
	q, largest := make([][]weight, len(c.needs)), make([]float64, len(c.needs))
	each := func(visit func(col *column, i int, p float64)) {
		for _, col := range c.columns {
			for i, s := range col.sessions {
				visit(col, i, col.mass*col.factor*float64(col.gains[i])/c.served[s])
			}
		}
	}
	each(func(col *column, i int, p float64) { largest[col.sessions[i]] = max(largest[col.sessions[i]], p) })
	each(func(col *column, i int, p float64) {
		if s := col.sessions[i]; p >= negligible*largest[s] {
			q[s] = append(q[s], c.weight(c.members[col.members[i]].choice, col.on, col.cost, p))
		}
	})
	for _, weights := range q {
		total := 0.0
		for _, w := range weights {
			total += w.p
		}
		for i := range weights {
			weights[i].p /= total
		}
	}
	return c.t.measure(q)
}
