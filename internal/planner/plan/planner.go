package plan

import (
	"context"
	"math"

	"github.com/veilhop/veilhop/internal/model/adversary"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/planner/predict"
	"github.com/veilhop/veilhop/internal/planner/progress"
)

// A Planner plans one network. Its results are the same on every call and every machine. It is not safe for concurrent use.
type Planner struct {
	*predict.Predictor
	network  *spec.Network
	observer *adversary.Observer
	chains   bool
	ctx      context.Context
	progress Progress
}

// Progress is told how much of a stage of long work is done.
type Progress func(stage string, done, total int)

// NewPlanner returns a Planner for network.
func NewPlanner(network *spec.Network) *Planner {
	return &Planner{Predictor: predict.New(network), network: network, observer: network.Observer(), chains: network.MostFlows() == 1, ctx: context.Background(), progress: func(string, int, int) {}}
}

// Watch makes long work report its progress, and stop with the error of ctx. It returns p.
func (p *Planner) Watch(ctx context.Context, progress Progress) *Planner {
	p.ctx, p.progress = ctx, progress
	return p
}

// Roughly caps the epochs of each simulation, for tests that plan many networks. It returns p.
func (p *Planner) Roughly(epochs int) *Planner {
	p.Limit(epochs)
	return p
}

func (p *Planner) step(stage string, done, total int) error {
	if done%(1+total/200) == 0 {
		p.progress(stage, done, total)
	}
	return p.ctx.Err()
}

func (p *Planner) simulating() progress.Meter {
	return progress.New(p.ctx, func(done int) { p.progress("simulating relays", done, progress.Total) })
}

func combinations(network *spec.Network) float64 {
	return math.Ldexp(float64(len(network.Prior.Entries())), len(network.Relays().Members()))
}
