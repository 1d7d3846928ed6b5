// Package peer connects nodes over QUIC. Both sides prove an Ed25519 identity in
// TLS 1.3, and each accepts only the identities that its configuration pins.
package peer

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"

	"github.com/veilhop/veilhop/internal/files/text"
)

// A Pin is a public key. As text it is 64 hex digits.
type Pin [ed25519.PublicKeySize]byte

// MarshalText implements encoding.TextMarshaler.
func (p Pin) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, p[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Pin) UnmarshalText(digits []byte) error {
	raw, err := hex.AppendDecode(nil, digits)
	if err != nil || len(raw) != len(p) {
		return fmt.Errorf("the pin %.70q is not 64 hex digits", digits)
	}
	*p = Pin(raw)
	return nil
}

// An Identity is a private key.
type Identity struct{ key ed25519.PrivateKey }

// NewIdentity returns a fresh identity.
func NewIdentity() *Identity {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		panic(err) // the system's random source does not return errors
	}
	return &Identity{key}
}

// Pin returns what others pin to accept this identity.
func (id *Identity) Pin() Pin { return Pin(id.key[ed25519.SeedSize:]) }

// PEM returns the key as PKCS #8, which LoadIdentity and openssl read.
func (id *Identity) PEM() []byte {
	der, err := x509.MarshalPKCS8PrivateKey(id.key)
	if err != nil {
		panic(err) // only for a key type that x509 does not know
	}
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
}

// LoadIdentity reads a key file.
func LoadIdentity(path string) (*Identity, error) {
	data, err := text.ReadFile(path)
	if err == nil {
		data, err = text.ForYAML(data)
	}
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(data); block != nil {
		parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes) // a failure is reported below
		if key, ok := parsed.(ed25519.PrivateKey); ok {
			return &Identity{key}, nil
		}
	}
	return nil, fmt.Errorf("%s is not an Ed25519 private key in PEM; veilhop deploy writes one for each node", path)
}
