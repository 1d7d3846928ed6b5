package score

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
)

// overRoutes turns a score of sessions into one of their ends, so that a cue to the route alone gains nothing.
//
// That is the mean factor of the routes that the ends may have: those that look alike if they are listed, and else all.
// Several flows have too many routes together. So it scores their likeliest ones together, since a hop that two share counts
// once, and adds the other routes flow by flow.
func (s *Secret) overRoutes(score func(entries []int) float64, alike []law.Candidate) func(entries []int) float64 {
	routes, known := s.routesByEnds(alike), map[int]routing{}
	return func(entries []int) (sum float64) {
		var likeliest []int
		for _, value := range s.values(entries) {
			if _, done := known[value]; !done {
				known[value] = routingAmong(routes[value], score)
			}
			likeliest = append(likeliest, known[value].entry)
			sum += known[value].toMean
		}
		return sum + score(likeliest)
	}
}

func (s *Secret) routesByEnds(alike []law.Candidate) map[int][]law.Candidate {
	if !s.prior.Listed() {
		alike = nil
		for entry, weight := range prior.Weights(s.prior) {
			alike = append(alike, law.Candidate{Entries: []int{entry}, Probability: weight})
		}
	}
	routes := map[int][]law.Candidate{}
	for _, route := range alike {
		value := s.Value(route.Entries[0])
		routes[value] = append(routes[value], route)
	}
	return routes
}

// A routing is the likeliest of the entries that have the same ends.
type routing struct {
	entry int
	// toMean takes its score to the logarithm of the mean factor of them all.
	toMean float64
}

func routingAmong(routes []law.Candidate, score func(entries []int) float64) routing {
	terms, total := make([]float64, len(routes)), 0.0
	for k, route := range routes {
		terms[k] = math.Log(route.Probability) + score(route.Entries)
		total += route.Probability
	}
	best := routes[floats.MaxIdx(terms)].Entries
	return routing{entry: best[0], toMean: floats.LogSumExp(terms) - math.Log(total) - score(best)}
}
