package pcap

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// maxWindow bounds the memory that a zstd file can ask for.
const maxWindow = 128 << 20

const (
	gzipMagic = "\x1f\x8b"
	zstdMagic = "\x28\xb5\x2f\xfd"
	lz4Magic  = "\x04\x22\x4d\x18"
)

func startsWith(head []byte, magics ...string) bool {
	return slices.ContainsFunc(magics, func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) })
}

// IsPacked reports whether a file's first four bytes are those of a compressed one, also of a kind that Unpack leaves as it is.
func IsPacked(head []byte) bool {
	return startsWith(head, gzipMagic, zstdMagic, lz4Magic, "\xfd7zX", "PK\x03\x04", "BZh", "7z\xbc\xaf")
}

// Unpack takes off gzip, zstd or lz4, which it recognizes by content. Anything else passes unchanged.
func Unpack(in *bufio.Reader) (io.ReadCloser, error) {
	head, _ := in.Peek(4) // a short or failed read shows again at the first Read
	switch {
	case startsWith(head, gzipMagic):
		return gzip.NewReader(in)
	case startsWith(head, zstdMagic):
		unpacked, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return nil, err
		}
		return unpacked.IOReadCloser(), nil
	case startsWith(head, lz4Magic):
		return io.NopCloser(lz4.NewReader(in)), nil
	}
	return io.NopCloser(in), nil
}

// IsCapture reports whether a file's first four bytes are those of pcap or pcapng.
func IsCapture(head []byte) bool {
	return startsWith(head, pcapngMagic, "\xa1\xb2") || len(head) >= 4 && string(head[2:4]) == "\xb2\xa1"
}

const pcapngMagic = "\x0a\x0d\x0d\x0a"
