// Package learner finds what the cues say about sessions that the plan makes look alike.
//
// A session gives roles to nodes, links and pairs of channels. A statistic adds up one cue over all that hold a
// role, in all sessions. Told which sessions ran, a scan finds the statistic that stands out most from chance, and a
// conditional logit learns from such statistics to guess other sessions.
package learner

// A Role is what a session makes of a subject.
type Role uint8

// The first roles are those of a hidden pair: two channels on a path, which no fragment joins.
const (
	IntoRelay Role = iota
	IntoDestination
	TwoHops
	FurtherHops
	// Hidden is any of the above.
	Hidden
	// Joined is the role of two channels on a path that a fragment joins. All sessions with a look have the
	// same, so only the kinds of flow give it.
	Joined

	Source
	Relay
	Destination
	// OnPath is any of the three above.
	OnPath
	// Hop is the role of a link, hidden or not.
	Hop

	// The last three roles are held against the cues of all nodes, and the data at corrupt ones.
	SourceByOthers
	RelayByOthers
	DestinationByOthers

	roles
)

// OfPair reports whether r is the role of a pair of channels.
func (r Role) OfPair() bool { return r <= Joined }

// pairRole returns that of the nodes at two places on a path.
func pairRole(from, to, destination int) Role {
	switch {
	case to-from > 2:
		return FurtherHops
	case to-from == 2:
		return TwoHops
	case to == destination:
		return IntoDestination
	}
	return IntoRelay
}

// nodeRoles returns those of the node at a place on a path: for its own cues, and for those of others.
func nodeRoles(place, destination int) (own, byOthers Role) {
	switch place {
	case 0:
		return Source, SourceByOthers
	case destination:
		return Destination, DestinationByOthers
	}
	return Relay, RelayByOthers
}

// Pooled stands for all subjects that hold a role.
const Pooled = -1

// An Assignment gives a role to a subject: a pair of attacker.Result.Measured, a subject of a table, or a node.
type Assignment struct {
	Role    Role
	Subject int32
	// Kind is that of the flow which gives the role.
	Kind Kind
}

// A Statistic is a cue, added up over the sessions that make an assignment. Its subject may be Pooled.
type Statistic struct {
	Assignment
	Cue int
}

// PooledOver returns the statistic of a cue for all holders of a role, in any flow.
func PooledOver(role Role, cue int) Statistic {
	return Statistic{Assignment{role, Pooled, AnyFlow}, cue}
}

func (s Statistic) includes(a Assignment) bool {
	return a.Role == s.Role && a.Kind == s.Kind && (s.Subject == Pooled || s.Subject == a.Subject)
}
