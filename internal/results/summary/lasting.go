package summary

// Lasting is what an attacker who remembers could not learn of the pair that lasts.
type Lasting struct {
	// Entropy is that of the pair, in bits.
	Entropy float64 `json:"entropy_bits"`
	ByAge   []Age   `json:"by_age"`
	// HalfLife is the number of sessions after which half of the secret is gone. Each is null if that is more than there were.
	HalfLife struct {
		Planned  *int `json:"planned"`
		Measured *int `json:"measured"`
	} `json:"half_life_sessions"`
}

// An Age is the pair's α after so many sessions. The measured one is null unless FewestSessions lives got that old.
type Age struct {
	Sessions int     `json:"sessions"`
	Planned  float64 `json:"planned"`
	Measured Figure  `json:"measured"`
	Low      Figure  `json:"low"`
	High     Figure  `json:"high"`
	Lives    int     `json:"lives"`
}

// Last returns α at the end of a life.
func (l *Lasting) Last() Age { return l.ByAge[len(l.ByAge)-1] }
