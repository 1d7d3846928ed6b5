package wire

import (
	"crypto/hkdf"
	crand "crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"

	"golang.org/x/crypto/xtea" //nolint:staticcheck // only a 64-bit block fits the nonce, and it encrypts no data
)

const (
	nonceLabel   = "veilhop-nonce-v1"
	nonceKeySize = 16
	saltSize     = nonceSize - xtea.BlockSize
)

// A nonceSource makes the nonces of one flow's bodies. Every relay sees them, so they must
// not give the cells' order, and they must not repeat. A counter under a 64-bit block cipher
// does both. Random nonces could repeat, since a flow's key has no limit on its life.
//
// All sealers of a flow have the same permutation, and each starts at a random count. A
// restarted source repeats a nonce only if it runs into counts that were used before, and then
// also draws the same salt.
type nonceSource struct {
	permutation *xtea.Cipher
	count       uint64
	random      *rand.ChaCha8
}

func newNonceSource(flowKey Key) nonceSource {
	key, err := hkdf.Expand(sha256.New, flowKey[:], nonceLabel, nonceKeySize)
	if err != nil {
		panic(err) // the length is a constant
	}
	permutation, err := xtea.NewCipher(key)
	if err != nil {
		panic(err) // likewise
	}
	var seed [32]byte
	crand.Read(seed[:])
	random := rand.NewChaCha8(seed)
	return nonceSource{permutation: permutation, count: random.Uint64(), random: random}
}

// next writes a nonce: four random bytes of salt, and then the encrypted count.
func (s *nonceSource) next(nonce []byte) {
	s.count++
	salt, block := nonce[:saltSize], nonce[saltSize:]
	binary.BigEndian.PutUint32(salt, uint32(s.random.Uint64()))
	binary.BigEndian.PutUint64(block, s.count)
	s.permutation.Encrypt(block, block)
}
