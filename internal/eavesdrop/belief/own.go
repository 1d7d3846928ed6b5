package belief

import (
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/eavesdrop/listen"
	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Own is the belief where cover belongs to each flow. Every relay is then covert, so all that there is to hear is which nodes send.
type Own struct {
	Law *law.OwnCover
	// look is nil if the time was too short to tell a silent node, or no session shows what was heard.
	look    *adversary.Look
	sending topology.Set
	shares  func() []float64
}

// BelieveOwn returns the belief after so much of the start of a session.
func BelieveOwn(l *law.OwnCover, session *listen.Session, length time.Duration) *Own {
	const fewestCells = 7 // a node that is to send so many stays silent by chance less often than Doubt
	b, sure := &Own{Law: l}, true
	for _, id := range l.Network().HeardTransmitters().Members() {
		epochs := session.Tracks[id].Epochs
		if len(epochs) > 0 && epochs[0] < length {
			b.sending.Add(id)
		} else if l.Network().Nodes[id].Rate*length.Seconds() < fewestCells {
			sure = false
		}
	}
	if look := l.Hearing(b.sending); sure && !math.IsInf(l.LogMass(look), -1) {
		b.look = look
	}
	b.shares = sync.OnceValue(func() []float64 { return b.variantShares(rand.New(rand.NewPCG(uint64(session.Index), 5))) })
	return b
}

func (b *Own) variantShares(rng *rand.Rand) (shares []float64) {
	if b.look != nil {
		shares = b.Law.VariantShares(b.look, rng)
	}
	if shares != nil {
		return shares
	}
	byPrior := b.Law.Network().Prior.Shares()
	for _, variant := range b.Law.Variants {
		shares = append(shares, variant.Chance*byPrior[variant.Entry])
	}
	return shares
}

// VariantShares is Shares by variant. The caller must not change them.
func (b *Own) VariantShares() []float64 { return b.shares() }

// Shares is part of Belief.
func (b *Own) Shares() []float64 { return b.Law.ByEntry(b.shares()) }

// LogProbability is part of Belief.
func (b *Own) LogProbability(entries []int) float64 {
	return b.logGiven(b.Law.LogJoint, entries, b.Law.Network().Prior.LogProbability(entries))
}

// LogEndsProbability is part of Belief.
func (b *Own) LogEndsProbability(entries []int) float64 {
	return b.logGiven(b.Law.LogEndsJoint, entries, b.Law.Network().Prior.EndsLogProbability(entries))
}

func (b *Own) logGiven(logJoint func([]int, *adversary.Look) float64, entries []int, byPrior float64) float64 {
	if b.look == nil {
		return byPrior
	}
	given := min(logJoint(entries, b.look)-b.Law.LogMass(b.look), 0)
	return floats.LogSumExp([]float64{math.Log(1-Doubt) + given, math.Log(Doubt) + byPrior})
}

// Fragments is part of Belief.
func (b *Own) Fragments() (alone topology.Observation) {
	for _, id := range b.sending.Members() {
		alone = append(alone, topology.Path{id})
	}
	return alone
}
