package plan_test

import (
	"errors"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/planner/plan"
	"github.com/veilhop/veilhop/test/networks"
)

// A file holds the value of each top-level key.
type file map[string]string

func (f file) String() (source string) {
	for _, key := range slices.Sorted(maps.Keys(f)) {
		source += key + ": " + f[key] + "\n"
	}
	return source
}

// with returns f after some lines were written into it.
func (f file) with(lines ...string) file {
	changed := maps.Clone(f)
	for _, line := range lines {
		key, value, _ := strings.Cut(line, ": ")
		changed[key] = value
	}
	return changed
}

func (f file) plan(t *testing.T) error {
	planner := plan.NewPlanner(networks.Parse(t, f.String()).Network).Roughly(40_000)
	p, err := planner.Plan(plan.Chosen)
	if err == nil {
		_, err = planner.Details(p)
	}
	return err
}

var (
	remedies = regexp.MustCompile(`; ([^;]*) would do`)
	others   = regexp.MustCompile(`cover: (auto|all)|fec: (\{.*?\}|off)`)
)

// adviceOf returns each change that a refusal says would work.
func adviceOf(refused *refusal.Error) (changes [][]string) {
	for _, match := range remedies.FindAllStringSubmatch(refused.Message, -1) {
		changes = append(changes, strings.Split(match[1], " with "))
	}
	for _, line := range others.FindAllString(refused.Message, -1) {
		changes = append(changes, []string{line})
	}
	return changes
}

// follow plans a file, and if it is refused, plans it again with each advice. It returns the refusal.
func follow(t *testing.T, f file) *refusal.Error {
	t.Helper()
	err := f.plan(t)
	refused, ok := errors.AsType[*refusal.Error](err)
	if !ok {
		if err != nil {
			t.Errorf("%v\nfails without a refusal: %v", f, err)
		}
		return nil
	}
	changes := adviceOf(refused)
	nearest := []string{refused.Key + ": " + refused.Nearest.String()}
	isNew := !slices.ContainsFunc(changes, func(lines []string) bool { return slices.Equal(lines, nearest) })
	if refused.Nearest.String() != "" && f[refused.Key] != "" && isNew {
		changes = append(changes, nearest)
	}
	for _, lines := range changes {
		err = f.with(lines...).plan(t)
		if err != nil {
			t.Errorf("%v\nis refused: %v\nand with %q too: %v", f, refused, lines, err)
		}
	}
	return refused
}

var ring = file{"rate": "200", "deadline": "20ms", "two_way": "true", "links": "{A: [B], B: [C], C: [D], D: [E], E: [A]}", "sessions": "{pairs: 1}"}

func TestARefusalNamesTheNearestValue(t *testing.T) {
	const unlisted = "sessions: {pairs: 2, listed: false}"
	for _, c := range []struct {
		file               file
		key, nearest, says string
	}{
		// Two sessions share each look: 1 of log₂ 20 bits.
		{ring.with("anonymity: 0.9"), "anonymity", "0.2313", "write cover: auto"},
		{ring.with("anonymity: 0.9", "strategy: deterministic"), "anonymity", "0.2313", "write cover: all"},
		// Half the sessions are identified, and the other ten look alike.
		{ring.with("anonymity: 0.9", "covert: []", "cover: auto"), "anonymity", "0.3843", "not covert can be followed"},
		// A relay with CΔ = 4 loses a fifth.
		{ring.with("anonymity: 1", "cover: all", "objective: latency", "max_loss: 0.01"), "max_loss", "0.201", "max_loss: 0.201 would do"},
		// Five nodes send 1000 cells/s, of which 180 arrive.
		{ring.with("covert: all", "cover: all", "max_price: 3"), "max_price", "5.57", "max_price: 5.57 would do"},
		{ring.with("anonymity: 0.9", "max_price: 1.1"), "anonymity", "", "anonymity: 0.2313 with max_price: "},
		{ring.with(unlisted, "cover: auto", "anonymity: 0.8", "stay: 0.5"), "stay", "0", "keep_covert: true would do"},
	} {
		refused := follow(t, c.file)
		if refused == nil || refused.Key != c.key || refused.Nearest.String() != c.nearest || !strings.Contains(refused.Message, c.says) {
			t.Errorf("%v\ngives %#v", c.file, refused)
		}
	}
}

func TestTheAdviceOnRepairHoldsForEveryPath(t *testing.T) {
	f := file{"rate": "1000", "deadline": "4ms", "links": "{S: [A], T: [B], A: [D], B: [D]}", "nodes": "{T: {rate: 300}, B: {rate: 300}}",
		"sessions": "[{paths: [[S, A, D]]}, {paths: [[T, B, D]]}]", "covert": "all", "fec": "{residual_loss: 0.01, latency: 10ms}"}
	refused := follow(t, f)
	if refused == nil || refused.Key != "fec.latency" || !strings.Contains(refused.Message, "path [T, B, D]") || !strings.Contains(refused.Message, "latency: "+refused.Nearest.String()) {
		t.Errorf("got %#v", refused)
	}
}

// demanding returns a small network with bounds that are often too tight.
func demanding(seed uint64) file {
	rng := rand.New(rand.NewPCG(seed, 1))
	pick := func(options ...string) string { return options[rng.IntN(len(options))] }
	f := ring.with(
		"links: "+pick("{A: [B], B: [C], C: [D], D: [A]}", "{A: [B], B: [C], C: [D]}", "{B: [A, C, D], C: [D]}"),
		"sessions: "+pick("{pairs: 1}", "{pairs: 2, among: [A, C, D]}", "{pairs: 2, among: [A, C, D], listed: false}"),
		"cover: "+pick("none", "all", "auto", "auto", "[B]"),
	)
	maybe := func(oneIn int, lines ...string) {
		if rng.IntN(oneIn) == 0 {
			f = f.with(lines...)
		}
	}
	maybe(3, "eavesdropper: "+pick("{hears: [A, C]}", "{corrupt: [D]}", "{corrupt: [B]}"))
	maybe(3, "objective: latency", "max_loss: "+pick("0.05", "0.3"))
	maybe(3, "nodes: {B: {rate: 500}}")
	maybe(3, "allocation: fair")
	maybe(5, "stay: 0.5")
	maybe(2, "max_price: "+pick("1.2", "2", "3"))
	maybe(4, "covert: "+pick("all", "[]"))
	mayAsk := f["covert"] == "" || f["cover"] == "auto"
	if mayAsk && (f["max_price"] == "" || rng.IntN(2) == 0) {
		f["anonymity"] = pick("0.3", "0.7", "1")
	}
	if f["covert"] == "" && f["max_price"] == "" && f["cover"] != "auto" {
		f["strategy"] = pick("randomized", "time_shared", "deterministic")
	}
	return f
}

func followMany(t *testing.T, from, to uint64) {
	keys := map[string]int{}
	for seed := from; seed < to; seed++ {
		refused := follow(t, demanding(seed))
		if refused != nil && len(adviceOf(refused)) > 0 {
			keys[refused.Key]++
		}
	}
	if keys["anonymity"] == 0 || keys["max_loss"] == 0 || keys["max_price"] == 0 {
		t.Errorf("advice was followed only for %v", keys)
	}
	t.Log(keys)
}

func TestWhateverARefusalAdvisesWorks(t *testing.T) { followMany(t, 0, 30) }

func TestSlowWhateverARefusalAdvisesWorks(t *testing.T) { followMany(t, 30, 400) }
