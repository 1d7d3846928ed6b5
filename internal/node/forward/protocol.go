package forward

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"time"

	"github.com/quic-go/quic-go"
)

// A stream starts with greetingSize zeros from the Entrance. The Exit dials, and
// answers with one zero or resets the stream with codeRefused. The rest is TCP's bytes.
const (
	protocol = "veilhop-forward/1"

	// greetingSize makes the packet longer than 42 bytes. A restarted Exit answers
	// no shorter one with a stateless reset.
	greetingSize = 32

	codeReset   quic.StreamErrorCode = 1 // the TCP connection was cut
	codeRefused quic.StreamErrorCode = 2 // the Exit's dial failed
)

const (
	keepAlive = 10 * time.Second
	// maxGap is the longest gap in the tunnel that connections are sure to survive.
	maxGap = 10 * time.Second
	// idleTimeout allows for a gap that starts just before a ping, for the back-off
	// of probes, which can double the gap, and for one more gap's worth of losses.
	idleTimeout = keepAlive + 3*maxGap

	// dialTimeout bounds the Exit's dial, and openTimeout a client's whole wait for it.
	dialTimeout = 10 * time.Second
	openTimeout = idleTimeout + dialTimeout
)

const (
	// windowSpan is how much of the lane's time a stream's window may grow to: two
	// round trips of 500 ms, since a lost packet holds the window for a second one,
	// and half as much again, since quic-go reopens it only by quarters.
	windowSpan           = 1500 * time.Millisecond
	minWindow, maxWindow = 64, 12_000 // packets

	// connectionWindow is shared by all streams. A stream starts with at most its
	// equal share, and gets more only by being read quickly, so that programs that
	// never read do not stop the others.
	connectionWindow = 64 << 20 // bytes
)

// resetKey is the same at every Exit, so that one that has restarted can end its
// predecessor's connection. It is no secret: only the Entrance can reach the Exit.
var resetKey quic.StatelessResetKey

func quicConfig(rates Rates) *quic.Config {
	window := uint64(cellsIn(windowSpan, rates.In, minWindow, maxWindow)) * MaxPacket
	return &quic.Config{
		InitialPacketSize:              MaxPacket,
		DisablePathMTUDiscovery:        true,
		HandshakeIdleTimeout:           2 * maxGap,
		MaxIdleTimeout:                 idleTimeout,
		InitialStreamReceiveWindow:     min(window, connectionWindow/MaxConnections),
		MaxStreamReceiveWindow:         window,
		InitialConnectionReceiveWindow: connectionWindow,
		MaxConnectionReceiveWindow:     connectionWindow,
		MaxIncomingStreams:             -1,
		MaxIncomingUniStreams:          -1,
	}
}

// tlsConfig checks no identity. The tunnel already seals every packet from end to
// end, and TLS is here only because QUIC cannot do without it.
func tlsConfig() *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             []string{protocol},
		CurvePreferences:       []tls.CurveID{tls.X25519}, // each hello then fits one packet
		SessionTicketsDisabled: true,
		InsecureSkipVerify:     true,
	}
}

// throwAwayCertificate returns a self-signed identity that nobody will check.
func throwAwayCertificate() (tls.Certificate, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return tls.Certificate{}, err
	}
	template := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}, err
}

// cancelStream ends both directions of a stream.
func cancelStream(stream *quic.Stream, code quic.StreamErrorCode) {
	stream.CancelWrite(code)
	stream.CancelRead(code)
}
