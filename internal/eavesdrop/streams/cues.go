package streams

import "slices"

// Nodes returns each node's cues for the sessions with the given indexes.
func (e *Ear) Nodes(sessions []int) Table {
	return e.table(sessions,
		sentBy("in the cells of %s", cells),
		sentBy("from the link port of %s", link),
		sentTo("to the link port of %s", link),
		sentBy("from the control port of %s", control),
		sentTo("to the control port of %s", control))
}

// Links is like Nodes. It is empty unless the capture says to whom each packet went.
func (e *Ear) Links(sessions []int) Table {
	return e.table(sessions,
		sentBetween("in the copies of cells on %s", cells),
		sentBetween("between the link ports on %s", link))
}

// A grouping picks the streams of one kind, and says to which subject each belongs.
type grouping struct {
	name      string
	subjectOf func(s *stream) (of subject, picked bool)
}

func sentBy(name string, kind service) grouping {
	return grouping{name, func(s *stream) (subject, bool) {
		return subject{s.from.node, s.from.node}, s.from.service == kind
	}}
}

func sentTo(name string, kind service) grouping {
	return grouping{name, func(s *stream) (subject, bool) {
		return subject{s.to.node, s.to.node}, s.to.service == kind
	}}
}

func sentBetween(name string, kind service) grouping {
	return grouping{name, func(s *stream) (subject, bool) {
		return subject{s.from.node, s.to.node}, s.from.service == kind && s.to.service == kind
	}}
}

// table has a cue for each grouping, feature and phase.
func (e *Ear) table(sessions []int, groupings ...grouping) Table {
	builder := newTableBuilder(e.subjects(groupings), sessions)
	for _, g := range groupings {
		tallies := e.talliesBySubject(g)
		for f := range features {
			for p := range phases {
				builder.add(p.cue(featureKinds[f].name+" "+g.name), func(of subject, session int) float32 {
					byHalf, heard := tallies[of]
					if !heard {
						return 0
					}
					return byHalf[e.timeline.half(session, p)].value(f)
				})
			}
		}
	}
	return builder.table()
}

// subjects returns those that have a stream in any of the groupings.
func (e *Ear) subjects(groupings []grouping) (subjects []subject) {
	listed := map[subject]bool{}
	for _, g := range groupings {
		for _, s := range e.streams {
			of, picked := g.subjectOf(s)
			if picked && !listed[of] {
				listed[of] = true
				subjects = append(subjects, of)
			}
		}
	}
	return subjects
}

// talliesBySubject merges the streams of each subject.
func (e *Ear) talliesBySubject(g grouping) map[subject][]tally {
	merged := map[subject][]tally{}
	for _, s := range e.streams {
		of, picked := g.subjectOf(s)
		if !picked {
			continue
		}
		tallies, known := merged[of]
		if !known {
			merged[of] = slices.Clone(s.tallies)
			continue
		}
		for half := range tallies {
			tallies[half].merge(&s.tallies[half])
		}
	}
	return merged
}
