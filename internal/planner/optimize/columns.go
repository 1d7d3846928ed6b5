package optimize

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/topology"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// columnGeneration solves the rate-distortion problem in which the cover is chosen too.
//
// The table's looks are those with cover from all nodes; here they are called classes. Less cover changes a look only by
// the nodes that are silent, whatever the adversary. So each look is a class with a set of transmitters: a column.
// Columns are too many to list. This file solves the restricted master problem, which has a few of them, and
// drops those that are not used. The pricing step in subproblem.go adds others.
//
// It takes utilities in which a cell on the air costs 1.
type columnGeneration struct {
	*table
	meter progress.Meter
	rng   *rand.Rand
	// tolerance is the share of the cover's cost that is not worth another round.
	tolerance float64

	// needs holds, by session, the nodes that could give cover and transmit anyway.
	needs [][]topology.ID
	// costs holds the rate of each node that could give cover, and fullCost their sum.
	costs    []float64
	fullCost float64
	// The members of a class are those from first[class] on, up to the next class's.
	members []member
	first   []int32

	columns []*column
	// looks holds the table's numbers of the columns that a strategy has used.
	looks       map[columnKey]int32
	subproblems map[int32]*subproblem

	// costSlope is the present slope. By session, ownFactors holds the factor of the nodes that it needs,
	// and normalizers the sum over its columns of mass times factor times gain.
	costSlope               float64
	ownFactors, normalizers []float64
	// allotter is nil unless sessions have rivals. It shares the normalizers.
	allotter *allotter
}

// A member is a session that can show a class. Its gain is as in Blahut-Arimoto, with cover from all nodes.
type member struct {
	choice
	session int32
	gain    float32
}

type columnKey struct {
	class        int32
	transmitters topology.Set
}

type column struct {
	columnKey
	// members holds the indexes of those that need no other node, and allotment their sessions and their gains.
	members []int32
	allotment
	// mass is its probability, cost the rate of its transmitters, and factor exp(-slope·cost).
	mass, cost, factor float64
}

func newColumnGeneration(t *table, choices [][]choice, meter progress.Meter) *columnGeneration {
	n := t.network
	c := &columnGeneration{
		table:       t,
		meter:       meter,
		rng:         rand.New(rand.NewPCG(1, 1)),
		tolerance:   ProvenWithin / 3,
		costs:       make([]float64, len(n.Nodes)),
		looks:       map[columnKey]int32{},
		subproblems: map[int32]*subproblem{},
		ownFactors:  make([]float64, len(choices)),
		normalizers: make([]float64, len(choices)),
	}
	for _, id := range n.Cover.Members() {
		c.costs[id] = n.Nodes[id].Rate
		c.fullCost += c.costs[id]
	}
	for s := range t.sessions {
		c.needs = append(c.needs, t.sessions[s].Senders().Intersect(n.Cover).Members())
	}
	if t.secret.hasRivals() {
		c.allotter = &allotter{table: t, normalizers: c.normalizers}
	}
	c.sortMembers(choices)
	return c
}

// sortMembers is a counting sort by class. Within one, rivals are neighbours.
func (c *columnGeneration) sortMembers(choices [][]choice) {
	c.first = make([]int32, c.tabulated+1)
	for _, row := range choices {
		for _, choice := range row {
			c.first[choice.look+1]++
		}
	}
	for class := range c.tabulated {
		c.first[class+1] += c.first[class]
	}
	c.members = make([]member, c.first[c.tabulated])
	next := slices.Clone(c.first)
	for _, sessions := range c.secret.values {
		for _, s := range sessions {
			for _, choice := range choices[s] {
				c.members[next[choice.look]] = member{choice: choice, session: int32(s)}
				next[choice.look]++
			}
		}
	}
}

func (c *columnGeneration) class(class int32) []member {
	return c.members[c.first[class]:c.first[class+1]]
}

func (c *columnGeneration) costOf(nodes []topology.ID) (total float64) {
	for _, id := range nodes {
		total += c.costs[id]
	}
	return total
}

// lookOf returns the table's number of a column, and gives it one if it has none.
func (c *columnGeneration) lookOf(key columnKey) int32 {
	look, known := c.looks[key]
	if !known {
		look = c.addLook(c.generous[key.class])
		c.looks[key] = look
		c.covers[look] = key.transmitters
	}
	return look
}

// narrowed returns a weight of the table with the look and the cost of a column instead.
func (c *columnGeneration) narrowed(w weight, look int32, cost float64) weight {
	w.look = look
	w.onAir = float32(float64(w.onAir) - c.fullCost + cost)
	return w
}

// withoutUselessCover silences, in each look of m, the nodes that none of its sessions needs. That shows nothing more.
func (c *columnGeneration) withoutUselessCover(m *mixture) *mixture {
	type narrow struct {
		needed topology.Set
		look   int32
		cost   float64
	}
	byClass := map[int32]*narrow{}
	var classes []int32
	for s, row := range m.rows {
		for _, w := range row {
			if byClass[w.look] == nil {
				byClass[w.look] = &narrow{}
				classes = append(classes, w.look)
			}
			byClass[w.look].needed.Add(c.needs[s]...)
		}
	}
	for _, class := range classes {
		n := byClass[class]
		n.look = c.lookOf(columnKey{class, n.needed})
		n.cost = c.costOf(n.needed.Members())
	}
	rows := make([][]weight, len(m.rows))
	for s, row := range m.rows {
		for _, w := range row {
			rows[s] = append(rows[s], c.narrowed(w, byClass[w.look].look, byClass[w.look].cost))
		}
	}
	return c.measure(rows)
}

// withoutCover returns the covert relays of m with no cover at all.
func (c *columnGeneration) withoutCover(m *mixture) *mixture {
	rows := make([][]weight, len(m.rows))
	for s, row := range m.rows {
		for _, w := range row {
			look := c.lookOf(columnKey{w.look, topology.SetOf(c.needs[s]...)})
			rows[s] = append(rows[s], c.narrowed(w, look, c.costOf(c.needs[s])))
		}
	}
	return c.measure(rows)
}

// maximize is a lagrangian. It goes on from the columns of the call before.
func (c *columnGeneration) maximize(u utility, multiplier float64) (*mixture, float64) {
	// Rounds without a gain end it: soon if the search for columns is a heuristic, and later while there may be a proof.
	const mostRounds, idleRounds, idleRoundsForProof = 60, 2, 12
	slope := c.slope(multiplier)
	highest := c.setSlope(u, slope)
	objective := c.solveMaster()
	growth := math.Inf(1)
	for round, idle := 0, 0; round < mostRounds && c.meter.Err() == nil; round++ {
		if idle >= idleRoundsForProof || idle >= idleRounds && math.IsInf(growth, 1) {
			break
		}
		worthwhile := c.tolerance * c.costSlope * c.meanCost() // in nats
		growth = c.addColumns()
		if math.Log(growth) < worthwhile {
			break
		}
		before := objective
		objective = c.solveMaster()
		idle++
		if objective-before > worthwhile/2 {
			idle = 0
		}
	}
	if c.allotter != nil && !math.IsInf(growth, 1) {
		objective = c.solveMaster()
		growth = c.highestGrowth()
	}
	bound := math.Inf(1)
	if c.costSlope == slope {
		bound = c.blahutBound(slope*(highest+c.fullCost)+objective+math.Log(growth), slope)
	}
	c.solveMaster()
	return c.mixture(), bound
}

func (c *columnGeneration) meanCost() (cost float64) {
	for _, col := range c.columns {
		cost += col.mass * col.cost
	}
	return cost
}

// setSlope works out all gains and factors, for the steepest slope up to the given one at which
// none underflows. It returns the mean utility of the sessions' best choices.
func (c *columnGeneration) setSlope(u utility, slope float64) (highest float64) {
	dearest := 1.0
	for _, needs := range c.needs {
		dearest = max(dearest, c.costOf(needs))
	}
	c.costSlope = min(slope, -math.Log(leastProbability)/dearest)
	best := slices.Repeat([]float64{math.Inf(-1)}, len(c.needs))
	for _, m := range c.members {
		best[m.session] = max(best[m.session], c.utility(u, m.entry))
	}
	for i := range c.members {
		m := &c.members[i]
		distortion := best[m.session] - c.utility(u, m.entry)
		m.gain = float32(max(math.Exp(-c.costSlope*distortion), leastGain))
	}
	for s, p := range c.prior {
		c.ownFactors[s] = math.Exp(-c.costSlope * c.costOf(c.needs[s]))
		highest += p * best[s]
	}
	for _, col := range c.columns {
		c.setGains(col)
	}
	if c.columns == nil {
		c.addFirstColumns()
	}
	return highest
}

// addFirstColumns takes the largest classes, with cover from all nodes, until each session has one.
func (c *columnGeneration) addFirstColumns() {
	classes := make([]int32, c.tabulated)
	for class := range classes {
		classes[class] = int32(class)
	}
	slices.SortStableFunc(classes, func(a, b int32) int { return len(c.class(b)) - len(c.class(a)) })
	for _, class := range classes {
		if slices.ContainsFunc(c.class(class), func(m member) bool { return c.normalizers[m.session] == 0 }) {
			c.addMass(c.addColumn(columnKey{class, c.network.Cover}), 1)
		}
	}
}

// addColumn adds one without mass.
func (c *columnGeneration) addColumn(key columnKey) *column {
	col := &column{columnKey: key, cost: c.costOf(key.transmitters.Members())}
	silent := func(id topology.ID) bool { return !col.transmitters.Has(id) }
	for i, m := range c.class(key.class) {
		if !slices.ContainsFunc(c.needs[m.session], silent) {
			col.members = append(col.members, c.first[key.class]+int32(i))
			col.sessions = append(col.sessions, m.session)
		}
	}
	c.setGains(col)
	c.columns = append(c.columns, col)
	return col
}

func (c *columnGeneration) setGains(col *column) {
	col.factor = max(math.Exp(-c.costSlope*col.cost), leastProbability)
	col.gains = col.gains[:0]
	for _, m := range col.members {
		col.gains = append(col.gains, c.members[m].gain)
	}
	if c.allotter == nil {
		return
	}
	col.whole = slices.Clone(col.gains)
	if col.parts == nil {
		c.allotter.begin(&col.allotment)
	}
	for i, part := range col.parts {
		col.setPart(i, float64(part))
	}
}

func (c *columnGeneration) addMass(col *column, mass float64) {
	col.mass += mass
	scale := mass * col.factor
	for i, s := range col.sessions {
		c.normalizers[s] += scale * float64(col.gains[i])
	}
}

// newtonStep moves a column's mass towards where its growth is 1, so that Blahut-Arimoto would leave it alone.
// It reports whether it took all the mass away.
func (c *columnGeneration) newtonStep(col *column) (emptied bool) {
	// A step takes at most so much of the mass, unless every session gets most of its probability from other columns.
	const largestCut, most = 0.9, 0.5
	if c.allotter != nil {
		c.allotter.improve(&col.allotment, col.mass*col.factor)
	}
	var growth, curvature, largest float64
	for i, s := range col.sessions {
		x := col.factor * float64(col.gains[i]) / c.normalizers[s]
		growth += c.prior[s] * x
		curvature += c.prior[s] * x * x
		largest = max(largest, x)
	}
	change := growth * (growth - 1) / curvature
	reliance := col.mass * largest // the highest probability with which a session uses it
	dying := growth < 1 && reliance < converged
	overshoots := !(change > -col.mass) && reliance < most
	if dying || overshoots {
		c.addMass(col, -col.mass)
		return true
	}
	c.addMass(col, max(change, -largestCut*col.mass))
	return false
}

// solveMaster does coordinate ascent on the columns' masses, and returns the objective: the mean logarithm of
// the normalizers. A few sweeps do, since the next round changes the columns anyway.
func (c *columnGeneration) solveMaster() (objective float64) {
	const sweeps = 3
	c.scaleMasses(1)
	for range sweeps {
		c.columns = slices.DeleteFunc(c.columns, c.newtonStep)
	}
	total := 0.0
	for _, col := range c.columns {
		total += col.mass
	}
	c.scaleMasses(1 / total)
	for s, p := range c.prior {
		objective += p * math.Log(c.normalizers[s])
	}
	return objective
}

// scaleMasses also adds up the normalizers anew, which clears their rounding errors.
func (c *columnGeneration) scaleMasses(scale float64) {
	clear(c.normalizers)
	for _, col := range c.columns {
		mass := col.mass * scale
		col.mass = 0
		c.addMass(col, mass)
	}
}

// mixture returns the strategy of the present columns, without each session's negligible options.
func (c *columnGeneration) mixture() *mixture {
	probability := func(col *column, i int) float64 {
		return col.mass * col.factor * float64(col.gains[i]) / c.normalizers[col.sessions[i]]
	}
	largest := make([]float64, len(c.needs))
	for _, col := range c.columns {
		for i, s := range col.sessions {
			largest[s] = max(largest[s], probability(col, i))
		}
	}
	negligible := c.effort().negligible
	counts := make([]int, len(c.needs)) // rows that grew by appending would take half as much memory again
	for _, col := range c.columns {
		for i, s := range col.sessions {
			if probability(col, i) >= negligible*largest[s] {
				counts[s]++
			}
		}
	}
	rows := make([][]weight, len(c.needs))
	for s, count := range counts {
		rows[s] = make([]weight, 0, count)
	}
	for _, col := range c.columns {
		look := c.lookOf(col.columnKey)
		for i, s := range col.sessions {
			p := probability(col, i)
			if p >= negligible*largest[s] {
				rows[s] = append(rows[s], c.narrowed(weight{c.members[col.members[i]].choice, p}, look, col.cost))
			}
		}
	}
	for _, row := range rows {
		normalize(row)
	}
	return c.measure(rows)
}
