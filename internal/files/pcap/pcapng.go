package pcap

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"math/bits"

	"github.com/gopacket/gopacket/layers"
)

// Block types and option codes. The blocks are read here because pcapgo's reader
// gets times wrong at resolutions that do not divide a second.
const (
	blockSection    = 0x0a0d0d0a
	blockInterface  = 1
	blockObsolete   = 2
	blockSimple     = 3
	blockStatistics = 5
	blockEnhanced   = 6

	optionResolution = 9
	optionOffset     = 14
	optionDropped    = 5

	maxBlock      = 16 << 20
	maxInterfaces = 1 << 16
)

var errDamaged = errors.New("a block is damaged")

// A link is an interface of the current section.
type link struct {
	kind       layers.LinkType
	resolution byte
	offset     int64
	dropped    uint64
}

// unixNano converts a timestamp exactly. It fails for one outside 1678 to 2262.
func (l *link) unixNano(ticks uint64) (int64, bool) {
	const limit = 9.2e9 // seconds
	// The two usual resolutions need no division.
	switch {
	case l.resolution == 9 && l.offset == 0:
		return int64(ticks), ticks < limit*1e9
	case l.resolution == 6 && l.offset == 0:
		return int64(ticks) * 1e3, ticks < limit*1e6
	}
	high, low := bits.Mul64(ticks, 1e9)
	if shift := uint(l.resolution & 0x7f); l.resolution&0x80 == 0 {
		for rest := shift; rest > 0; {
			step := min(rest, 19)
			divisor := uint64(math.Pow10(int(step)))
			low, _ = bits.Div64(high%divisor, low, divisor)
			high, rest = high/divisor, rest-step
		}
	} else if shift >= 64 {
		high, low = 0, high>>(shift-64)
	} else {
		high, low = high>>shift, low>>shift|high<<(64-shift)
	}
	ok := high == 0 && low < limit*1e9 && math.Abs(float64(l.offset)) < limit && float64(low)/1e9+float64(l.offset) < limit
	return int64(low) + l.offset*1e9, ok
}

type pcapng struct {
	*decoder
	order binary.ByteOrder
	links []link
	block []byte
}

func (d *decoder) readPcapng(in *bufio.Reader) error {
	p := &pcapng{decoder: d}
	for {
		kind, body, err := p.next(in)
		if err == nil {
			err = p.handle(kind, body)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// next returns io.EOF only between blocks.
func (p *pcapng) next(in *bufio.Reader) (kind uint32, body []byte, err error) {
	head, err := in.Peek(12)
	if len(head) > 0 && errors.Is(err, io.EOF) {
		return 0, nil, io.ErrUnexpectedEOF
	} else if err != nil {
		return 0, nil, err
	}
	if binary.BigEndian.Uint32(head) == blockSection {
		if p.order = binary.LittleEndian; head[8] == 0x1a {
			p.order = binary.BigEndian
		}
		if p.order.Uint32(head[8:]) != 0x1a2b3c4d {
			return 0, nil, errDamaged
		}
	}
	kind, length := p.order.Uint32(head), int(p.order.Uint32(head[4:]))
	if length < 12 || length%4 != 0 || length > maxBlock {
		return 0, nil, fmt.Errorf("%w: its length is %d, and must be a multiple of 4 from 12 to %d", errDamaged, length, maxBlock)
	}
	if cap(p.block) < length {
		p.block = make([]byte, length)
	}
	block := p.block[:length]
	if _, err := io.ReadFull(in, block); err != nil {
		return 0, nil, err
	}
	if int(p.order.Uint32(block[length-4:])) != length {
		return 0, nil, errDamaged
	}
	return kind, block[8 : length-4], nil
}

func (p *pcapng) handle(kind uint32, body []byte) error {
	switch {
	case kind == blockSection && len(body) >= 16:
		if major := p.order.Uint16(body[4:]); major != 1 {
			return fmt.Errorf("a section has pcapng version %d, and only version 1 is known", major)
		}
		p.links = p.links[:0]
	case kind == blockInterface && len(body) >= 8 && len(p.links) < maxInterfaces:
		p.addLink(body)
	case kind == blockSimple && len(body) >= 4 && len(p.links) > 0:
		if p.decode(p.links[0].kind, body[4:], int(p.order.Uint32(body))) {
			p.packet.Untimed = true
			return p.each(&p.packet)
		}
	case kind == blockEnhanced && len(body) >= 20:
		return p.readPacket(p.order.Uint32(body), body)
	case kind == blockObsolete && len(body) >= 20:
		return p.readPacket(uint32(p.order.Uint16(body)), body)
	case kind == blockStatistics && len(body) >= 12:
		p.addDrops(p.order.Uint32(body), body[12:])
	case kind == blockSection || kind >= blockInterface && kind <= blockSimple || kind == blockEnhanced:
		return errDamaged
	}
	return nil
}

func (p *pcapng) addLink(body []byte) {
	l := link{kind: layers.LinkType(p.order.Uint16(body)), resolution: 6}
	for code, value := range p.options(body[8:]) {
		if code == optionResolution && len(value) == 1 {
			l.resolution = value[0]
		} else if code == optionOffset && len(value) == 8 {
			l.offset = int64(p.order.Uint64(value))
		}
	}
	p.links = append(p.links, l)
}

// addDrops takes a running total.
func (p *pcapng) addDrops(index uint32, options []byte) {
	for code, value := range p.options(options) {
		if code == optionDropped && len(value) == 8 && int(index) < len(p.links) {
			total := max(p.order.Uint64(value), p.links[index].dropped)
			p.Dropped += total - p.links[index].dropped
			p.links[index].dropped = total
		}
	}
}

func (p *pcapng) readPacket(index uint32, body []byte) error {
	length := int(p.order.Uint32(body[12:]))
	if int(index) >= len(p.links) || length > len(body)-20 {
		return errDamaged
	}
	if !p.decode(p.links[index].kind, body[20:20+length], int(p.order.Uint32(body[16:]))) {
		return nil
	}
	p.packet.Link |= uint64(index) << 40
	ticks := uint64(p.order.Uint32(body[4:]))<<32 | uint64(p.order.Uint32(body[8:]))
	time, ok := p.links[index].unixNano(ticks)
	p.packet.Time, p.packet.Untimed = time, !ok
	return p.each(&p.packet)
}

func (p *pcapng) options(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(data) >= 4 {
			code, length := p.order.Uint16(data), int(p.order.Uint16(data[2:]))
			if code == 0 || 4+length > len(data) || !yield(code, data[4:4+length]) {
				return
			}
			data = data[min(4+(length+3)&^3, len(data)):]
		}
	}
}
