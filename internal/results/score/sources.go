package score

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/planner/exposure"
	"github.com/veilhop/veilhop/internal/results/summary"
)

// A sourceLoss is the log-loss of a session's belief about one source's destination, and that of an ideal attacker.
type sourceLoss struct {
	sender      int
	loss, ideal float64
}

// sourceLosses takes the posterior of the i-th session of a listed prior.
func (t *Truth) sourceLosses(senders []exposure.Sender, i int, posterior []float64) (losses []sourceLoss) {
	if len(senders) == 0 {
		return nil
	}
	ideal := t.LawOf(i).Shares(t.Draws[i], rand.New(rand.NewPCG(1, uint64(i))))
	for s, sender := range senders {
		place, sends := slices.BinarySearch(sender.Sessions, t.Draws[i].Entries[0])
		if sends {
			target := sender.Targets[place]
			losses = append(losses, sourceLoss{s, targetLoss(&sender, target, posterior), targetLoss(&sender, target, ideal)})
		}
	}
	return losses
}

// targetLoss returns that of a posterior for a sender's true target, given that it sends.
func targetLoss(sender *exposure.Sender, target int, posterior []float64) float64 {
	var right, all float64
	for i, session := range sender.Sessions {
		all += posterior[session]
		if sender.Targets[i] == target {
			right += posterior[session]
		}
	}
	return math.Log2(all / right)
}

// addSources leaves out those that sent in too few sessions.
func (t *Truth) addSources(to *summary.Exposure, senders []exposure.Sender, planned map[string]float64, sessions []scored) {
	estimators, losses := make([]Estimator, len(senders)), make([][]float64, len(senders))
	for i, session := range sessions {
		for _, source := range session.sources {
			e := &estimators[source.sender]
			e.Ideal = append(e.Ideal, source.ideal)
			e.Weights = append(e.Weights, t.Weights[i])
			losses[source.sender] = append(losses[source.sender], source.loss)
		}
	}
	for s, sender := range senders {
		if len(losses[s]) < summary.FewestSessions {
			continue
		}
		e := &estimators[s]
		e.Entropy, e.Planned, e.Repeats = sender.Entropy, planned[sender.Name], t.Repeats
		to.Estimates[sender.Name] = e.Estimate(losses[s])
		to.Note(sender.Name, to.Estimates[sender.Name].Measured)
	}
}
