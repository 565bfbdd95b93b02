//go:build !amd64

package widegcm

import "crypto/cipher"

func widen(plain cipher.AEAD, _ cipher.Block, _ *[32]byte) cipher.AEAD { return plain }
