package service

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/veilhop/veilhop/internal/model/refusal"
	"github.com/veilhop/veilhop/internal/model/spec"
	"github.com/veilhop/veilhop/internal/model/topology"
)

func byShare(a, b Solution) int { return cmp.Compare(a.ShareInTime(), b.ShareInTime()) }

// refuse takes the settings that came nearest. Its offers are from a full forecast of all the file's paths at
// that rate, with a margin, so that a search for either one succeeds.
func (s Search) refuse(nearest Solution) error {
	const margin = 1.25
	asked := s.Network.Service
	at, err := s.try(nearest.Settings, nearest.Rate, 1)
	if err != nil {
		return err
	}
	refused := &refusal.Error{Key: "service.share", Asked: refusal.Number(asked.Share)}
	var offers []string
	missed := roundUp(margin*max(1-at.ShareInTime(), 1-asked.Share), 2)
	if share := rounded(1 - missed); share >= 0.01 {
		refused.Nearest = refusal.Number(share)
		offers = append(offers, fmt.Sprintf("service: {within: %v, share: %g}", asked.Within, share))
	}
	cause := fmt.Sprintf("%.2g %% never arrive", 100*at.Loss())
	level := (1 - (1-asked.Share)/margin) / (1 - at.Loss())
	if level < 1 && at.Delivered > 0 {
		within := time.Duration(roundUp(1.1*float64(max(at.Delays.Quantile(level), asked.Within)), 2))
		cause = "the links and the queues take longer"
		if within <= time.Minute {
			refused.Key, refused.Asked, refused.Nearest = "service.within", refusal.Duration(asked.Within), refusal.Duration(within)
			offers = append([]string{fmt.Sprintf("service: {within: %v, share: %g}", within, asked.Share)}, offers...)
		}
	}
	refused.Message = fmt.Sprintf("no rate gets %g %% of the messages through within %v: at %g cells/s, which came nearest, %s", rounded(100*asked.Share), asked.Within, nearest.Rate, cause)
	if own := ownRates(s.Network); len(own) > 0 {
		refused.Message += fmt.Sprintf("; rate: auto does not change the rates of %s, which may be too low", s.Network.List(own))
	}
	if len(offers) > 0 {
		refused.Message += "; " + strings.Join(offers, " would do, and so would ")
		if len(offers) == 1 {
			refused.Message += " would do"
		}
	}
	if !s.Network.Fair && s.Network.MostFlows() > 2 {
		refused.Message += "; allocation: fair may help too, if a flow gets no share of a relay"
	}
	return refused
}

// ownRates returns the nodes that send at a rate of their own. The others have a stand-in, which is lower than any.
func ownRates(n *spec.Network) []topology.ID {
	return slices.DeleteFunc(n.Transmitters().Members(), func(id topology.ID) bool { return n.Nodes[id].Rate <= lowestRate })
}

// rounded drops the error of binary arithmetic from a short decimal.
func rounded(x float64) float64 {
	short, _ := strconv.ParseFloat(strconv.FormatFloat(x, 'g', 10, 64), 64)
	return short
}
