//go:build linux

package daemon

import (
	"context"
	"fmt"
	"syscall"
	"time"

	"github.com/veilhop/veilhop/internal/model/tally"
	"github.com/veilhop/veilhop/internal/node/core"
	"github.com/veilhop/veilhop/internal/node/peer"
)

// logEvery bounds the log: a flood gets one line in this time, however large.
const logEvery = 2 * peer.Ping

var watched = []struct {
	counter tally.Counter
	name    string
}{
	{tally.Stranger, "from_strangers"},
	{tally.BadSize, "wrong_size"},
	{tally.Replayed, "replayed"},
	{tally.BadSeal, "broken_seal"},
	{tally.SocketDrops, "socket_drops"},
	{tally.QueueDrops, "queue_drops"},
	{tally.SendErrors, "send_errors"},
}

// watch logs trouble that the paced thread can only count.
func (d *daemon) watch(ctx context.Context) {
	var before tally.Tally
	var refusedBefore uint64
	for pause, live := time.Second, true; live; {
		live = peer.Await(ctx, pause) // together with the pings
		status, refused := d.node.Status(), d.link.Refused()+d.control.Refused()
		var fields []any
		for _, w := range watched {
			if n := status.Tally.Counts[w.counter] - before.Counts[w.counter]; n > 0 {
				fields = append(fields, w.name, n)
			}
		}
		if refused > refusedBefore {
			fields = append(fields, "unknown_identities", refused-refusedBefore)
		}
		if status.Tally.Counts[tally.SendErrors] > before.Counts[tally.SendErrors] {
			fields = append(fields, "cause", explainSendFailure(status))
		}
		if pause = peer.Ping; len(fields) > 0 {
			d.log.Warn("datagrams were rejected or lost", fields...)
			pause = logEvery
		}
		before, refusedBefore = status.Tally, refused
	}
}

func explainSendFailure(status *core.Status) string {
	switch status.SendFailure {
	case 0:
		return ""
	case syscall.EMSGSIZE:
		return fmt.Sprintf("the path to %s has too small an MTU; a cell needs 1428 bytes over IPv4 and 1448 over IPv6", status.FailedTo)
	case syscall.EAGAIN:
		return fmt.Sprintf("cells for %s piled up in the send buffer; it is down, or the link to it is too slow for the rate", status.FailedTo)
	}
	return fmt.Sprintf("the kernel refused to send cells to %s: %v", status.FailedTo, status.SendFailure)
}
