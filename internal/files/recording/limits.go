package recording

import (
	"fmt"
	"io"

	"github.com/veilhop/veilhop/internal/model/workload"
)

// limits bound the memory and the time that one source can take, however well it is compressed.
type limits struct {
	recordings, messages int64
	// entries are those of a folder or an archive, also the ones that are skipped.
	entries int64
	// unpacked counts all bytes after decompression, and text those that are no capture.
	unpacked, text int64
	// packets and flows are what is held of one capture while its conversation is chosen.
	packets, flows int
}

var standardLimits = limits{
	recordings: workload.MaxRecordings,
	messages:   workload.MaxMessages,
	entries:    5 * workload.MaxRecordings,
	unpacked:   4 << 30,   // holds the most messages as whole Ethernet frames
	text:       256 << 20, // or as lines of 128 bytes
	packets:    2 * workload.MaxMessages,
	flows:      100_000,
}

// A budget is what is left of the limits.
type budget struct {
	recordings, messages, entries, packed, unpacked, text allowance
	maxPackets, maxFlows                                  int
}

func newBudget(l limits) budget {
	return budget{
		recordings: allowance{limit: l.recordings, unit: "recordings"},
		messages:   allowance{limit: l.messages, unit: "messages"},
		entries:    allowance{limit: l.entries, unit: "files and folders"},
		packed:     allowance{limit: l.unpacked, unit: "bytes"},
		unpacked:   allowance{limit: l.unpacked, unit: "bytes when unpacked"},
		text:       allowance{limit: l.text, unit: "bytes of text"},
		maxPackets: l.packets,
		maxFlows:   l.flows,
	}
}

// An allowance counts one thing up to its limit.
type allowance struct {
	limit, used int64
	unit        string
}

func (a *allowance) spend(n int) error {
	a.used += int64(n)
	if a.used > a.limit {
		return fmt.Errorf("the trace has more than the limit of %d %s; use a part of it", a.limit, a.unit)
	}
	return nil
}

// meter returns a reader that spends the bytes that it reads, and fails from when they run out.
func (a *allowance) meter(in io.Reader) io.Reader { return meteredReader{in, a} }

type meteredReader struct {
	in        io.Reader
	allowance *allowance
}

func (m meteredReader) Read(p []byte) (int, error) {
	n, err := m.in.Read(p)
	overdrawn := m.allowance.spend(n)
	if overdrawn != nil {
		return 0, overdrawn
	}
	return n, err
}
