// Package law puts a prior, a strategy and an adversary together. That gives the joint law of a session
// and its look, from which the planner takes α, the attacker its posterior, and the verdict other sessions
// that look alike.
//
// A Listing visits every session, and is exact. A Sampler serves the priors that are too large for that.
package law

import (
	"math"
	"math/rand/v2"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/subset"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// A Law is that of a session and its look. It is safe for concurrent use.
type Law interface {
	Network() *spec.Network
	Strategy() Strategy
	// Fragments returns those that flows can put on the air. Of some that sound alike, one may stand for all.
	Fragments() []topology.Path

	// Look returns what the plan gives away of a draw.
	Look(d topology.Draw) *adversary.Look
	// LogMass returns the logarithm of a look's probability. If that is an estimate, it errs low.
	LogMass(look *adversary.Look) float64
	// LogJoint returns that of a session and a look together. It is -Inf if the session never shows the look.
	LogJoint(entries []int, look *adversary.Look) float64
	// LogEndsJoint returns that of a session's ends, by whichever routes, and a look together. It may be an estimate.
	LogEndsJoint(entries []int, look *adversary.Look) float64

	// Alike returns the sessions that look like a draw, which is among them. Where they are too many to list,
	// it returns the draw and then so many others, of which each is as likely to be the one that was drawn.
	// The caller must not change them.
	Alike(d topology.Draw, others int, rng *rand.Rand) []Candidate
	// Shares returns, for each entry of the prior, the probability that a session has it, given a draw's look.
	Shares(d topology.Draw, rng *rand.Rand) []float64
	// SplitShares is like Shares, but a session that has two twins counts half for each. Their shares then add
	// up to the probability that it has either.
	SplitShares(d topology.Draw, twins subset.Twins, rng *rand.Rand) []float64
}

// A Candidate is a session with its probability among some.
type Candidate struct {
	Entries     []int
	Probability float64
}

// New returns the law of a network's own adversary.
func New(network *spec.Network, strategy Strategy) Law {
	if network.Prior.Listed() {
		return NewListing(network, strategy)
	}
	if strategy.IsOwnCover(network.Prior) {
		return NewOwnCover(network, strategy)
	}
	return NewCatalog(network).Sampler(strategy)
}

// appendNew adds the fragments that are not yet known.
func appendNew(all, fragments []topology.Path, known map[string]bool) []topology.Path {
	for _, fragment := range fragments {
		key := topology.Observation{fragment}.Key()
		if !known[key] {
			known[key] = true
			all = append(all, fragment)
		}
	}
	return all
}

// Equivocation returns log P(Ŝ) - log P(S, Ŝ) in bits: the log-loss of an attacker who knows the look and
// nothing else. Its mean over draws is H(S|Ŝ). Possible is unset if the strategy never gives the session that look.
func Equivocation(l Law, d topology.Draw) (bits float64, possible bool) {
	look := l.Look(d)
	joint := l.LogJoint(d.Entries, look)
	if math.IsInf(joint, -1) {
		return 0, false
	}
	return max(l.LogMass(look)-joint, 0) / math.Ln2, true
}

// Share returns α for some bits of a secret with the given entropy. A secret without entropy has nothing to lose.
func Share(bits, entropy float64) float64 {
	if entropy <= 0 {
		return 1
	}
	const digits = 1e10 // so that perfect anonymity is exactly 1
	return max(0, min(math.Round(bits/entropy*digits)/digits, 1))
}
