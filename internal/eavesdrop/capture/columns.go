package capture

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/veilhop/veilhop/internal/files/text"
	"github.com/veilhop/veilhop/pkg/wire"
)

// A field is something that a column can hold.
type field int

const (
	timeField field = iota
	channelField
	channel6Field // tshark has a column for each family
	portField
	toField
	to6Field
	toPortField
	bytesField     // of the payload
	udpLengthField // with its header
	frameField     // with all headers
	infoField      // Wireshark's summary
	fields
)

// titles are ours, tshark's and Wireshark's, the most exact first.
var titles = [fields][]string{
	timeField:      {"frame.time_epoch", "epoch time", "time", "_ws.col.time", "frame.time_relative"},
	channelField:   {"channel", "ip.src", "source", "_ws.col.source", "_ws.col.def_src", "source address"},
	channel6Field:  {"ipv6.src"},
	portField:      {"udp.srcport", "source port", "src port", "srcport"},
	toField:        {"ip.dst", "destination"},
	to6Field:       {"ipv6.dst"},
	toPortField:    {"udp.dstport", "destination port", "dest port", "dst port", "dstport"},
	bytesField:     {"bytes", "data.len"},
	udpLengthField: {"udp.length"},
	frameField:     {"frame.len", "ip.len", "length", "_ws.col.length", "_ws.col.packet_length"},
	infoField:      {"info", "_ws.col.info"},
}

// columns holds each field's index in a row, or -1.
type columns [fields]int

// header returns nil for a row that does not name a time and a sender.
func header(row []string) *columns {
	var c columns
	for f, names := range titles {
		c[f] = -1
		for _, name := range slices.Backward(names) {
			if i := slices.IndexFunc(row, func(title string) bool { return strings.EqualFold(title, name) }); i >= 0 {
				c[f] = i
			}
		}
	}
	if c[timeField] < 0 || c[channelField] < 0 && c[channel6Field] < 0 {
		return nil
	}
	return &c
}

var errAmbiguous = errors.New("without a header, the columns must be a time, an address, a source port, and udp.length or nothing; add -E header=y to tshark's command")

// guess returns the columns of a file without a header: ours, or tshark's if the second is a bare address.
func guess(row []string) (*columns, error) {
	c := columns(slices.Repeat([]int{-1}, int(fields)))
	c[timeField], c[channelField], c[bytesField] = 0, 1, 2
	isAddress := func(i int) bool {
		_, err := netip.ParseAddr(first(row[i]))
		return err == nil
	}
	if len(row) < 3 || !isAddress(1) && (row[1] != "" || !isAddress(2)) {
		return &c, nil
	}
	c[bytesField], c[portField] = -1, 2
	if row[1] == "" || row[2] == "" && len(row) > 3 { // ip.src and ipv6.src
		c[channel6Field], c[portField] = 2, 3
	}
	if rest := len(row) - c[portField] - 1; rest < 0 || rest > 1 || isAddress(c[portField]) {
		return nil, errAmbiguous
	} else if rest == 1 {
		c[udpLengthField] = c[portField] + 1
	}
	return &c, nil
}

// first returns the outermost value. tshark lists those of a packet inside another with commas.
func first(values string) string {
	value, _, _ := strings.Cut(values, ",")
	return value
}

func (c *columns) get(row []string, f field) string {
	if c[f] < 0 || c[f] >= len(row) {
		return ""
	}
	return row[c[f]]
}

// number returns zero for an empty field.
func (c *columns) number(row []string, f field) (uint16, error) {
	text := c.get(row, f)
	if text == "" {
		return 0, nil
	}
	n, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	if err != nil || n < 0 || n > math.MaxUint16 || n != math.Trunc(n) {
		return 0, fmt.Errorf("%s is %.40q; it must be a whole number up to 65535", titles[f][0], text)
	}
	return uint16(n), nil
}

// summaryLine is what Wireshark says of a UDP packet. Its arrow varies with the version and the encoding.
var summaryLine = regexp.MustCompile(`(\d+)\s+\S+\s+(\d+) (?:\[[^\]]*\] ?)?Len=(\d+)$`)

// payloadOf takes the headers off a frame's length: any usual ones that leave whole cells, and
// else those of Ethernet and IPv4.
func payloadOf(frame int) int {
	for _, link := range [...]int{0, 4, 14, 16, 18, 20} { // none, loopback, Ethernet, cooked, VLAN, cooked v2
		for _, ip := range [...]int{20, 40} {
			if payload := frame - link - ip - udpHeader; payload > 0 && payload%wire.CellSize == 0 {
				return payload
			}
		}
	}
	return max(frame-14-20-udpHeader, 0)
}

// read fills in a packet but for its time. It reports false for a row that is not of a UDP packet.
func (c *columns) read(row []string, p *Packet) (udp bool, err error) {
	*p = Packet{}
	sender := cmp.Or(c.get(row, channelField), c.get(row, channel6Field))
	exported := c[portField] >= 0 || c[infoField] >= 0
	if sender == "" && !exported {
		return false, errors.New("the row needs a time and a channel")
	}
	// An ICMP error quotes the packet that it answers, so tshark shows two addresses.
	if c[portField] >= 0 && (c.get(row, portField) == "" || sender != first(sender)) || sender == "" {
		return false, nil
	}
	var numbers [fields]uint16
	for _, f := range [...]field{portField, toPortField, bytesField, udpLengthField, frameField} {
		if numbers[f], err = c.number(row, f); err != nil {
			return false, err
		}
	}
	if match := summaryLine.FindStringSubmatch(c.get(row, infoField)); match != nil {
		for i, f := range [...]field{portField, toPortField, bytesField} {
			n, _ := strconv.ParseUint(match[i+1], 10, 16) // too many digits give the largest
			numbers[f] = uint16(n)
		}
	} else if c[infoField] >= 0 && c[portField] < 0 && c[bytesField] < 0 {
		return false, nil
	}
	p.Bytes = max(int(numbers[bytesField]), int(numbers[udpLengthField])-udpHeader)
	if p.Bytes <= 0 && numbers[frameField] > 0 {
		p.Bytes = payloadOf(int(numbers[frameField]))
	}
	if to, err := netip.ParseAddr(cmp.Or(c.get(row, toField), c.get(row, to6Field))); err == nil {
		p.To = netip.AddrPortFrom(to, numbers[toPortField])
	}
	if p.From, err = netip.ParseAddrPort(sender); err == nil {
		return true, nil
	}
	if address, err := netip.ParseAddr(sender); err == nil {
		p.From = netip.AddrPortFrom(address, numbers[portField])
	} else {
		p.Name = text.FromSpreadsheet(sender)
	}
	return true, nil
}
