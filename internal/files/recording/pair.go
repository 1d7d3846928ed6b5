package recording

import (
	"bufio"
	"errors"
	"fmt"
	"time"

	"github.com/veilhop/veilhop/internal/files/pcap"
	"github.com/veilhop/veilhop/internal/model/workload"
)

// readPair makes one recording of a capture for each direction. The two need not be of the same addresses,
// since a call often goes through a proxy.
func (r *reader) readPair() ([]workload.Recording, error) {
	request, forth, err := r.readSide(r.Path, workload.Forth, flowKey{})
	if err != nil {
		return nil, err
	}
	reply, back, err := r.readSide(r.Replies, workload.Back, request.reverse())
	if err != nil {
		return nil, err
	}
	both := r.Path + " and " + r.Replies
	if request == reply && forth[0].nanoseconds == back[0].nanoseconds {
		return nil, fmt.Errorf("%s hold the same packets; replies must be the other direction", both)
	}
	gap := time.Duration(max(forth[0].nanoseconds-back[len(back)-1].nanoseconds, back[0].nanoseconds-forth[len(forth)-1].nanoseconds))
	if gap > workload.MaxLength {
		return nil, fmt.Errorf("%s are %v apart; trace and replies must be on one clock", both, gap.Round(time.Second))
	}
	r.notes.file = both
	if gap > 0 {
		r.notes.add(fmt.Sprintf("one ends %v before the other starts; check that they are on one clock", gap))
	}
	recording, err := r.timeline(append(forth, back...), "packet")
	if err != nil {
		return nil, fmt.Errorf("%s: %w", both, err)
	}
	return []workload.Recording{recording}, nil
}

// readSide returns one flow of a capture, with at least one message. Among several, it takes the expected one.
func (r *reader) readSide(name string, direction workload.Direction, expected flowKey) (key flowKey, events []event, err error) {
	file, err := openRegular(name)
	if err != nil {
		return key, nil, err
	}
	defer file.Close()
	r.notes.file = name
	sender, receiver, senderKey := r.client, r.server, "client"
	if direction == workload.Back {
		sender, receiver, senderKey = r.server, r.client, "server"
	}
	err = r.unpack(file, func(in *bufio.Reader) error {
		head, _ := in.Peek(blockSize)
		if !pcap.IsCapture(head) {
			return errors.New("with replies, each of trace and replies must be one pcap or pcapng file")
		}
		c, err := r.readFlows(in, func(key flowKey) bool { return sender.matches(key.from) })
		if err != nil {
			return err
		}
		all := c.oneWay()
		allowed := only(all, func(key flowKey) bool { return sender.matches(key.from) })
		allowed = prefer(allowed, func(key flowKey) bool { return receiver.matches(key.to) })
		allowed = prefer(allowed, func(key flowKey) bool { return key == expected })
		switch {
		case len(allowed) == 0:
			return fmt.Errorf("nothing is sent by the %s, given %s; the capture has:%s", senderKey, r.choice(), list(all, "to"))
		case len(allowed) > 1:
			return fmt.Errorf("%d flows could be the %s's; choose one by adding %[2]s: ADDRESS:PORT to traffic:%s", len(allowed), senderKey, list(allowed, "to"))
		}
		key = allowed[0].one.flowKey
		if !sender.given() {
			r.notes.count(int64(len(all)-1), "%d other flows were left out")
		}
		events, err = r.messagesOf(allowed[0].one, direction)
		if err == nil && len(events) == 0 {
			return errNoMessages
		}
		return err
	})
	if err != nil {
		return key, nil, fmt.Errorf("%s: %w", name, err)
	}
	return key, events, nil
}

// oneWay returns each flow that has messages as a conversation of its own.
func (c *capture) oneWay() []conversation {
	var all []conversation
	for _, f := range c.flows {
		if f.loaded > 0 {
			all = append(all, conversation{one: f})
		}
	}
	return all
}

// prefer is only, unless that leaves none.
func prefer(all []conversation, fits func(flowKey) bool) []conversation {
	fitting := only(all, fits)
	if len(fitting) == 0 {
		return all
	}
	return fitting
}
