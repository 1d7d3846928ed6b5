// Package roc holds scores of pairs against which of them are true.
package roc

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// A Trial is one pair.
type Trial struct {
	Score float32
	True  bool
}

// A Point is the share of the true pairs that a threshold lets through, at a share of the false ones.
type Point struct {
	False float64 `json:"false_positive_rate"`
	True  float64 `json:"true_positive_rate"`
}

// A Curve is a receiver operating characteristic. Among equal scores it is straight, as for a choice by lot.
type Curve struct {
	Positives int     `json:"true_pairs"`
	Negatives int     `json:"false_pairs"`
	Area      float64 `json:"area"`
	// Lowest is the least rate that the data can support: that of ten false pairs.
	Lowest float64 `json:"lowest_false_positive_rate"`
	// At holds the powers of ten down to that, and Points enough to draw it.
	At     []Point `json:"at"`
	Points []Point `json:"points"`
}

// Of sorts the trials. It returns nil unless there are true and false ones.
func Of(trials []Trial) *Curve {
	const fewestFalse, perDecade = 10, 10
	c := &Curve{At: []Point{}}
	for _, t := range trials {
		if t.True {
			c.Positives++
		}
	}
	if c.Negatives = len(trials) - c.Positives; c.Positives == 0 || c.Negatives == 0 {
		return nil
	}
	slices.SortFunc(trials, func(a, b Trial) int { return cmp.Compare(b.Score, a.Score) })
	corners, hits := []Point{{}}, 0
	for i, t := range trials {
		if t.True {
			hits++
		}
		if i+1 == len(trials) || trials[i+1].Score != t.Score {
			last, next := corners[len(corners)-1], Point{float64(i+1-hits) / float64(c.Negatives), float64(hits) / float64(c.Positives)}
			corners, c.Area = append(corners, next), c.Area+(next.False-last.False)*(next.True+last.True)/2
		}
	}
	c.Lowest = min(fewestFalse/float64(c.Negatives), 1)
	for step := 0; ; step++ {
		p := Point{False: math.Pow(10, -float64(step)/perDecade), True: 1}
		if p.False < c.Lowest*(1-1e-9) {
			slices.Reverse(c.Points)
			return c
		}
		if i := sort.Search(len(corners), func(i int) bool { return corners[i].False > p.False }); i < len(corners) {
			a, b := corners[i-1], corners[i]
			p.True = a.True + (b.True-a.True)*(p.False-a.False)/(b.False-a.False)
		}
		if c.Points = append(c.Points, p); step > 0 && step%perDecade == 0 {
			c.At = append(c.At, p)
		}
	}
}
