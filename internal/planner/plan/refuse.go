package plan

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/optimize"
)

// errRedraws is for a patient attacker's α, which can be computed only from a list, unless a session that stays keeps its look.
var errRedraws = errors.New("a session that stays would draw its covert relays and its cover anew, and what that gives away can be computed only for a prior that is listed")

// A remedy is a line of a network file that removes one obstacle.
type remedy struct {
	// refused describes the obstacle. Its Message is only the cause.
	refused refusal.Error
	// line is empty if nothing would help.
	line  string
	apply func(*spec.Network)
}

// refuse words an error of solve. One remedy may uncover the next obstacle, so it names all that it takes.
func (p *Planner) refuse(cause error) error {
	first, ok := remedyFor(p.network, cause)
	if !ok {
		return cause
	}
	lines, err := p.complete(first)
	if err != nil {
		return err
	}
	refused := first.refused
	if len(lines) != 1 {
		refused.Nearest = refusal.Value{}
	}
	var advice []string
	if len(lines) > 0 {
		advice = append(advice, strings.Join(lines, " with ")+" would do")
	}
	if refused.Key == string(optimize.Anonymity) {
		advice = append(advice, p.coverAdvice()...)
	}
	if len(advice) > 0 {
		refused.Message += "; " + strings.Join(advice, ", or ")
	}
	return &refused
}

// complete returns the lines of a remedy and of those that it needs in turn, or none if they lead nowhere.
func (p *Planner) complete(r remedy) (lines []string, err error) {
	const most = 4 // one for each bound, and keep_covert
	changed := *p.network
	for r.line != "" && len(lines) < most {
		lines = append(lines, r.line)
		r.apply(&changed)
		if !hasOtherObstacles(&changed, r.refused.Key) {
			return lines, nil
		}
		_, err = p.solve(&changed, Chosen)
		if err == nil {
			return lines, nil
		}
		r, _ = remedyFor(&changed, err)
	}
	return nil, p.meter.Err()
}

// hasOtherObstacles reports whether a plan could fail for another key than the given one. The optimizer checks
// anonymity, then max_loss, then max_price, so an earlier one is already known to be kept.
func hasOtherObstacles(n *spec.Network, key string) bool {
	redraws := n.Stay > 0 && !n.KeepCovert
	switch optimize.Bound(key) {
	case optimize.Anonymity:
		return redraws || n.MaxPrice > 0 || n.MaxLoss > 0
	case optimize.MaxLoss:
		return redraws || n.MaxPrice > 0
	}
	return redraws
}

func remedyFor(n *spec.Network, cause error) (r remedy, ok bool) {
	if errors.Is(cause, errRedraws) {
		r.refused = refusal.Error{Message: cause.Error(), Key: "stay", Asked: refusal.Number(n.Stay), Nearest: refusal.Number(0)}
		r.line = "keep_covert: true"
		r.apply = func(n *spec.Network) { n.KeepCovert = true }
		return r, true
	}
	short, ok := errors.AsType[*optimize.Shortfall](cause)
	if !ok {
		return r, false
	}
	var asked, nearest, limit float64
	switch short.Bound {
	case optimize.Anonymity:
		asked, nearest, limit = n.Anonymity, math.Floor(short.Reached*1e4)/1e4, 1
		r.refused.Message = fmt.Sprintf("anonymity %g cannot be reached: %s is %g, because %s", asked, theHighest(n), nearest, whatShows(n))
		r.apply = func(n *spec.Network) { n.Anonymity = nearest }
	case optimize.MaxLoss:
		asked, nearest, limit = n.MaxLoss, roundUp(short.Reached*(1+optimize.Rounding)), spec.LargestMaxLoss
		r.refused.Message = fmt.Sprintf("no strategy keeps each flow's loss within max_loss %g at full source rates, with these deadlines and rates of the relays", asked)
		if math.IsInf(short.Reached, 1) {
			r.refused.Message = "objective: latency sends at full source rates, and a visible relay would then get more cells than its rate, whatever max_loss is; make the relays that flows share covert, or raise their rate"
		}
		r.apply = func(n *spec.Network) { n.MaxLoss = nearest }
	case optimize.MaxPrice:
		// With another bound the search takes other steps, and is sure of the least price only to ProvenWithin.
		asked, nearest, limit = n.MaxPrice, roundUp(short.Reached*(1+optimize.ProvenWithin)), spec.LargestMaxPrice
		r.refused.Message = fmt.Sprintf("max_price %g is too low for this network", asked)
		if n.Anonymity > 0 {
			r.refused.Message = fmt.Sprintf("max_price %g is too low for anonymity %g", asked, n.Anonymity)
		}
		r.apply = func(n *spec.Network) { n.MaxPrice = nearest }
	}
	r.refused.Key, r.refused.Asked = string(short.Bound), refusal.Number(asked)
	if nearest <= limit {
		r.refused.Nearest = refusal.Number(nearest)
		r.line = fmt.Sprintf("%s: %v", short.Bound, r.refused.Nearest)
	}
	return r, true
}

// roundUp keeps three digits.
func roundUp(x float64) float64 {
	if math.IsInf(x, 1) {
		return x
	}
	exponent := int(math.Floor(math.Log10(x))) - 2
	digits := math.Ceil(x / math.Pow10(exponent))
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.0fe%d", digits, exponent), 64) // a product would not print as three digits
	return rounded
}

// theHighest says how sure a highest anonymity is. Only against corrupt nodes can fewer covert relays hide more.
func theHighest(n *spec.Network) string {
	if !hasCorrupt(n) {
		return "the highest"
	}
	return "the highest lower bound that was found"
}

// whatShows says why an anonymity is out of reach.
func whatShows(n *spec.Network) string {
	var causes []string
	if n.Lasting > 1 && lacksCover(n) {
		causes = append(causes, "the nodes of a pair that lasts send in every session")
	}
	if hasCorrupt(n) {
		causes = append(causes, "corrupt nodes give away the flows that pass them")
	}
	if n.Strategy == "" && n.Covert != n.Relays() {
		causes = append(causes, "the relays that are not covert can be followed")
	}
	if lacksCover(n) || len(causes) == 0 {
		causes = append(causes, "covert relays cannot hide which nodes transmit")
	}
	return strings.Join(causes, ", and ")
}

func hasCorrupt(n *spec.Network) bool {
	return !n.Adversary.Corrupt.Empty() || n.Unknown != nil && n.Unknown.Corrupt > 0
}

func lacksCover(n *spec.Network) bool { return !n.HeardTransmitters().Without(n.Cover).Empty() }

// coverAdvice returns the advice to add cover, if that alone would do.
func (p *Planner) coverAdvice() []string {
	if !lacksCover(p.network) {
		return nil
	}
	covered := *p.network
	covered.Cover = covered.HeardTransmitters()
	covered.AutoCover = covered.Strategy == spec.Randomized
	sure := !hasCorrupt(&covered) && !hasOtherObstacles(&covered, string(optimize.Anonymity))
	if !sure {
		_, err := p.solve(&covered, Chosen)
		if err != nil {
			return nil
		}
	}
	if covered.AutoCover {
		return []string{"write cover: auto, which adds the dummies that it takes"}
	}
	return []string{"write cover: all, so that every node transmits"}
}
