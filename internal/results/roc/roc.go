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
	// Prior is the curve of an attacker who knows only the prior. It is absent where that is the diagonal by design.
	Prior *Curve `json:"prior_alone,omitempty"`
}

// Of sorts the trials. It returns nil unless there are true and false ones.
func Of(trials []Trial) *Curve {
	const fewestFalse = 10
	c := &Curve{At: []Point{}}
	for _, t := range trials {
		if t.True {
			c.Positives++
		}
	}
	c.Negatives = len(trials) - c.Positives
	if c.Positives == 0 || c.Negatives == 0 {
		return nil
	}
	corners := c.corners(trials)
	for i := 1; i < len(corners); i++ {
		c.Area += (corners[i].False - corners[i-1].False) * (corners[i].True + corners[i-1].True) / 2
	}
	c.Lowest = min(fewestFalse/float64(c.Negatives), 1)
	c.sample(corners)
	return c
}

// corners returns a point for each threshold, from the highest down.
func (c *Curve) corners(trials []Trial) []Point {
	slices.SortFunc(trials, func(a, b Trial) int { return cmp.Compare(b.Score, a.Score) })
	corners, hits := []Point{{}}, 0
	for i, t := range trials {
		if t.True {
			hits++
		}
		if i+1 == len(trials) || trials[i+1].Score != t.Score {
			corners = append(corners, Point{False: float64(i+1-hits) / float64(c.Negatives), True: float64(hits) / float64(c.Positives)})
		}
	}
	return corners
}

// sample reads the curve at false-positive rates that fall by equal factors.
func (c *Curve) sample(corners []Point) {
	const perDecade, rounding = 10, 1e-9
	for step := 0; ; step++ {
		p := Point{False: math.Pow(10, -float64(step)/perDecade), True: 1}
		if p.False < c.Lowest*(1-rounding) {
			break
		}
		next := sort.Search(len(corners), func(i int) bool { return corners[i].False > p.False })
		if next < len(corners) {
			a, b := corners[next-1], corners[next]
			p.True = a.True + (b.True-a.True)*(p.False-a.False)/(b.False-a.False)
		}
		c.Points = append(c.Points, p)
		if step > 0 && step%perDecade == 0 {
			c.At = append(c.At, p)
		}
	}
	slices.Reverse(c.Points)
}
