package dataset_test

import (
	"encoding/csv"
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/veilhop/veilhop/internal/results/runfolder"
	"github.com/veilhop/veilhop/internal/results/summary"
	"github.com/veilhop/veilhop/test/networks"
)

// rows returns those of an exported table, without its header. A table that is absent has none.
func rows(t *testing.T, dir, name string) [][]string {
	t.Helper()
	file, err := os.Open(filepath.Join(dir, name))
	if os.IsNotExist(err) {
		return nil
	}
	must(t, err)
	defer file.Close()
	all, err := csv.NewReader(file).ReadAll()
	must(t, err)
	return all[1:]
}

func number(text string) float64 {
	x, _ := strconv.ParseFloat(text, 64) // of an export, which has only numbers there
	return x
}

func square(x float64) float64 { return x * x }

// describe returns a stream's count, first time, share of short gaps and the spread of its gaps.
func describe(times []float64) []float64 {
	if len(times) < 3 {
		return []float64{math.Sqrt(float64(len(times))), 0, 0, 0}
	}
	slices.Sort(times)
	gaps := floats.SubTo(make([]float64, len(times)-1), times[1:], times[:len(times)-1])
	short := floats.Count(func(gap float64) bool { return gap < 50e-6 }, gaps)
	return []float64{math.Sqrt(float64(len(times))), times[0], float64(short) / float64(len(gaps)), stat.StdDev(gaps, nil) / max(stat.Mean(gaps, nil), 1e-9)}
}

// features returns, by session, those of each channel and of each place in corrupt.csv.
func features(t *testing.T, dir string) map[string][]float64 {
	streams := map[string]map[string][]float64{}
	add := func(name, session, at string) {
		if streams[name] == nil {
			streams[name] = map[string][]float64{}
		}
		streams[name][session] = append(streams[name][session], number(at))
	}
	for _, row := range rows(t, dir, "cells.csv") {
		add(row[1], row[0], row[2])
	}
	for _, row := range rows(t, dir, "corrupt.csv") {
		add(strings.Join(row[2:6], " "), row[0], row[6])
	}
	all, names := map[string][]float64{}, slices.Sorted(maps.Keys(streams))
	for _, row := range rows(t, dir, "sessions.csv") {
		for _, name := range names {
			all[row[0]] = append(all[row[0]], describe(streams[name][row[0]])...)
		}
	}
	return all
}

// learn is diagonal discriminant analysis. It knows nothing of networks, and reads only the exported files.
func learn(t *testing.T, dir string) (answers string) {
	x, labels := features(t, dir), map[string]string{}
	byLabel := map[string][][]float64{}
	for _, row := range rows(t, dir, "labels.csv") {
		labels[row[0]] = row[1]
		byLabel[row[1]] = append(byLabel[row[1]], x[row[0]])
	}
	width := len(x["0"])
	means, variances := map[string][]float64{}, slices.Repeat([]float64{1e-6}, width)
	for label, examples := range byLabel {
		means[label] = make([]float64, width)
		for _, example := range examples {
			floats.AddScaled(means[label], 1/float64(len(examples)), example)
		}
		for _, example := range examples {
			for i := range example {
				variances[i] += square(example[i]-means[label][i]) / float64(len(labels)-len(byLabel))
			}
		}
	}
	prior := rows(t, dir, "prior.csv")
	var out strings.Builder
	for _, session := range rows(t, dir, "sessions.csv") {
		if session[1] != "test" {
			continue
		}
		logs := slices.Repeat([]float64{math.Inf(-1)}, len(prior))
		for l, row := range prior {
			if means[row[0]] == nil {
				continue
			}
			logs[l] = math.Log(number(row[1]))
			blur := 1 + 1/float64(len(byLabel[row[0]])) // of the mean itself
			for i, mean := range means[row[0]] {
				logs[l] -= square(x[session[0]][i]-mean)/(2*blur*variances[i]) + math.Log(blur)/2
			}
		}
		for l, row := range prior {
			fmt.Fprintf(&out, "%s,%s,%g\n", session[0], row[0], 0.98*math.Exp(logs[l]-floats.LogSumExp(logs))+0.02*number(row[1]))
		}
	}
	return out.String()
}

// The control: in each of these, the learner beats a plan that leaves out what the adversary really gets.
func TestAPlainLearnerBeatsAPlanThatForgetsItsAdversary(t *testing.T) {
	for forgotten, network := range map[string]string{
		"eavesdropper: {corrupt: [C]}\n": "links: {S1: [M], S2: [M, N], M: [C, D2], N: [D2], C: [D1]}\nsessions: [{paths: [[S1, M, C, D1], [S2, M, D2]]}, {paths: [[S1, M, C, D1], [S2, N, D2]]}]\ncover: all\ncovert: all\n",
		"mix: {batch: 4ms}\n":            "links: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}, {paths: [[B, D]]}]\ncovert: []\neavesdropper: {hears: [B]}\n",
		"link: {delay: 40ms}\n":          "links: {S: [B], B: [D]}\nsessions: [{paths: [[S, B, D]]}, {paths: [[B, D]]}]\ncovert: []\neavesdropper: {hears: [B]}\n",
	} {
		network = "rate: 200\ndeadline: 20ms\n" + network
		dir := simulate(t, network+forgotten, 60, time.Second)
		answers := learn(t, export(t, dir))
		if got := score(t, dir, answers).Anonymity; got.Result != summary.NoLeak || got.Planned != 0 || got.Measured > 0.2 {
			t.Errorf("%q: got %+v", forgotten, got)
		}
		must(t, os.WriteFile(filepath.Join(dir, runfolder.NetworkFile), []byte(network), 0o644))
		if got := score(t, dir, answers).Anonymity; got.Result != summary.Leak || got.Planned != 1 {
			t.Errorf("without %q: got %+v", forgotten, got)
		}
	}
}

var learnerNetworks = flag.Int("networks", 8, "the networks for each kind of adversary in TestSlowAPlainLearnerDoesNotBeatThePlan")

func TestSlowAPlainLearnerDoesNotBeatThePlan(t *testing.T) {
	for _, kind := range networks.Adversaries {
		t.Run(string(kind), func(t *testing.T) {
			var leaks, learned atomic.Int64
			t.Cleanup(func() {
				t.Logf("on %d networks, the learner was called a leak %d times, and got over half of what the plan gives away on %d", *learnerNetworks, leaks.Load(), learned.Load())
				if (distuv.Binomial{N: float64(*learnerNetworks), P: 0.001}).Survival(float64(leaks.Load()-1)) < 0.005 || learned.Load() == 0 {
					t.Fail()
				}
			})
			for seed := range uint64(*learnerNetworks) {
				t.Run(fmt.Sprint(seed), func(t *testing.T) {
					t.Parallel()
					source := networks.RandomMesh(seed, networks.Options{Adversary: kind, Fewest: 1, Most: 2, Demands: 5, Regular: true})
					dir := simulate(t, source, 160, 400*time.Millisecond)
					got := score(t, dir, learn(t, export(t, dir))).Anonymity
					if got.Result == summary.Leak {
						leaks.Add(1)
						t.Logf("got %+v:\n%s", got, source)
					}
					if got.Measured < (1+got.Planned)/2 {
						learned.Add(1)
					}
					if margin := got.High - got.Measured; got.High+margin < got.Planned {
						t.Errorf("got %+v:\n%s", got, source)
					}
				})
			}
		})
	}
}
