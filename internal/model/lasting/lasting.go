// Package lasting is the intersection attack. One flow keeps its pair for many sessions, while the others are drawn anew in each.
// Its nodes then send in every session, and an attacker who remembers tells them from the rest.
//
// A life begins with a session from the prior, of which each flow is as likely to be the one that lasts. The later
// sessions are drawn given that flow. So each session by itself follows the prior, and has the law that it always has.
package lasting

import (
	"math/rand/v2"
	"slices"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/topology"
)

// Next returns the session after a given one, in lives of so many sessions. The zero Draw stands before the first.
func Next(p prior.Prior, strategy law.Strategy, length int, before topology.Draw, rng *rand.Rand) topology.Draw {
	life := before.Lasting
	if life.Age == 0 || life.Age == length {
		d := strategy.DrawFor(p.Draw(rng), rng)
		flow := rng.IntN(len(d.Entries))
		d.Lasting = topology.Lasting{Entry: d.Entries[flow], Age: 1}
		return d
	}
	d := before // a flow that is alone keeps its covert relays and its cover
	if !p.Listed() {
		d = strategy.DrawFor(p.DrawWith(life.Entry, rng), rng)
	}
	if d.Own != nil {
		d.Own[slices.Index(d.Entries, life.Entry)] = OptionOf(before)
		d.Choice = strategy.Together(d.Entries, d.Own)
	}
	d.Lasting = topology.Lasting{Entry: life.Entry, Age: life.Age + 1}
	return d
}

// OptionOf returns that of the lasting flow, in a draw with cover that belongs to each flow.
func OptionOf(d topology.Draw) int { return d.Own[slices.Index(d.Entries, d.Lasting.Entry)] }

// Lives groups some sessions of a run, by their places among those given. Indexes holds their places in the whole run.
func Lives(indexes []int, draws []topology.Draw) (lives [][]int) {
	birth := func(i int) int { return indexes[i] - draws[i].Lasting.Age }
	for i := range draws {
		if i == 0 || birth(i) != birth(i-1) || draws[i].Lasting.Entry != draws[i-1].Lasting.Entry {
			lives = append(lives, nil)
		}
		lives[len(lives)-1] = append(lives[len(lives)-1], i)
	}
	return lives
}

// Ages returns those at which α is given, up to the end of a life.
func Ages(length int) (ages []int) {
	for age := 1; age < min(10, length); age++ {
		ages = append(ages, age)
	}
	for decade := 1; 10*decade < length; decade *= 10 {
		for _, step := range []int{10, 12, 15, 20, 25, 30, 40, 50, 70} {
			if step*decade < length {
				ages = append(ages, step*decade)
			}
		}
	}
	return append(ages, length)
}
