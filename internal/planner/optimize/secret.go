package optimize

import (
	"github.com/veilhop/veilhop/internal/model/law"
	"github.com/veilhop/veilhop/internal/model/prior"
	"github.com/veilhop/veilhop/internal/model/spec"
)

// A secret is what a listed prior is to hide: each session, or only its ends.
type secret struct {
	// values holds, for each that the secret can have, its sessions. ValueOf is by session.
	values  [][]int
	valueOf []int
	// within is, by session, its probability given its value.
	within []float64
	// entropy is that of the secret, and sessionEntropy that of the session, in nats.
	entropy, sessionEntropy float64
}

func secretOf(network *spec.Network) secret {
	weights := prior.Weights(network.Prior)
	if law.HidesOnlyEnds(network) {
		return newSecret(weights, network.Prior.Ends())
	}
	itself := make([]int, len(weights))
	for session := range itself {
		itself[session] = session
	}
	return newSecret(weights, itself)
}

// newSecret takes the probability and the value of each session. Values are numbered in the order in which they first come.
func newSecret(weights []float64, valueOf []int) secret {
	s := secret{valueOf: valueOf, within: make([]float64, len(weights)), sessionEntropy: entropyOf(weights)}
	var masses []float64
	for session, value := range s.valueOf {
		if value == len(s.values) {
			s.values = append(s.values, nil)
			masses = append(masses, 0)
		}
		s.values[value] = append(s.values[value], session)
		masses[value] += weights[session]
	}
	for session, value := range s.valueOf {
		s.within[session] = weights[session] / masses[value]
	}
	s.entropy = entropyOf(masses)
	return s
}

// hasRivals reports whether some sessions have the same value, so that telling them apart gives nothing away.
func (s *secret) hasRivals() bool { return len(s.values) < len(s.valueOf) }

// rivalsEnd takes sessions in the order of their values, and returns where the value at an index ends.
func (s *secret) rivalsEnd(sessions []int32, start int) (end int) {
	for end = start + 1; end < len(sessions) && s.valueOf[sessions[end]] == s.valueOf[sessions[start]]; {
		end++
	}
	return end
}
