package accounts

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/base32"
	"encoding/json"
	"io"
	"math/big"
	"strings"
	"time"

	"github.com/penstock/penstock/s3proto/policy"
)

const (
	maxTenants         = 10_000
	maxRegions         = 100
	maxUsers           = 1000
	maxGroups          = 100
	maxGroupsOfUser    = 32
	maxKeys            = 2000
	maxNameBytes       = 64
	maxRegionBytes     = 32
	maxCredentialBytes = 128
	accountIDDigits    = 20
)

// No check repeats the value that it refuses, which could be a misplaced secret.

// isWord reports whether text is a letter or digit, then those or punctuation.
func isWord(text string, maxBytes int, punctuation string) bool {
	for i, c := range text {
		plain := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		if !plain && (i == 0 || !strings.ContainsRune(punctuation, c)) {
			return false
		}
	}
	return text != "" && len(text) <= maxBytes
}

func checkName(name string) error {
	if !isWord(name, maxNameBytes, "+=.@_-") {
		return refuse(ErrInvalid, "a name has 1 to %d ASCII letters, digits and +=.@_- and begins with a letter or digit", maxNameBytes)
	}
	return nil
}

func checkRegion(name string) error {
	if !isWord(name, maxRegionBytes, "-") {
		return refuse(ErrInvalid, "a region has 1 to %d ASCII letters, digits and hyphens, and begins with a letter or digit", maxRegionBytes)
	}
	return nil
}

func checkAccessKey(key string) error {
	if !isWord(key, maxCredentialBytes, "+=.@_-") {
		return refuse(ErrInvalid, "an access key has 1 to %d ASCII letters, digits and +=.@_- and begins with a letter or digit", maxCredentialBytes)
	}
	return nil
}

func checkSecretKey(key string) error {
	if key == "" || len(key) > maxCredentialBytes || strings.ContainsFunc(key, func(r rune) bool { return r < ' ' || r > '~' }) {
		return refuse(ErrInvalid, "a secret key has 1 to %d printable ASCII characters", maxCredentialBytes)
	}
	return nil
}

func checkAccountID(id string) error {
	if len(id) != accountIDDigits || strings.Trim(id, "0123456789") != "" {
		return refuse(ErrInvalid, "an account ID is a string of %d digits", accountIDDigits)
	}
	return nil
}

func checkQuota(quotaBytes int64) error {
	if quotaBytes < 0 {
		return refuse(ErrInvalid, "a quota is a number of bytes, or 0 for none")
	}
	return nil
}

// checkExpiry takes the zero time for never.
func checkExpiry(expires, now time.Time) error {
	if !expires.IsZero() && !expires.After(now) {
		return refuse(ErrInvalid, "the expiry is in the past")
	}
	return nil
}

// compactPolicy returns a policy as it is stored, or "" for none.
func compactPolicy(document []byte, kind policy.Kind) (string, error) {
	if len(document) == 0 || string(document) == "null" {
		return "", nil
	}
	if _, err := compilePolicy(document, kind); err != nil {
		return "", refusal{ErrInvalid, err}
	}
	var compact bytes.Buffer
	err := json.Compact(&compact, document)
	return compact.String(), err
}

// compilePolicy counts a policy's size without its white space, as it is stored.
func compilePolicy(document []byte, kind policy.Kind) (*policy.Policy, error) {
	var compact bytes.Buffer
	if err := json.Compact(&compact, document); err != nil {
		return nil, cmp.Or(policy.CheckSyntax(document), err)
	}
	return policy.Parse(compact.Bytes(), kind)
}

// checkEffective refuses a group's policies if they say something in vain. The
// accounts file is spared this, since a file that once started a node must do so again.
func checkEffective(groupPolicy, trustPolicy []byte) error {
	check := func(document []byte, kind policy.Kind) error {
		if p, err := compilePolicy(document, kind); err == nil {
			return p.Check("")
		}
		return nil // It is absent, or has been refused already.
	}
	if err := cmp.Or(check(groupPolicy, policy.Group), check(trustPolicy, policy.Trust)); err != nil {
		return refusal{ErrInvalid, err}
	}
	return nil
}

// newPair returns an access key of 20 characters and a secret of 40.
func (r *Registry) newPair(prefix string) (accessKey, secretKey string, err error) {
	var random [40]byte
	_, err = io.ReadFull(r.cfg.Random, random[:])
	text := base32.StdEncoding.EncodeToString(random[:])
	return prefix + text[:20-len(prefix)], text[24:], err
}

// newAccountID draws from 8e19 numbers, none of which begins with 0 or 1.
func (r *Registry) newAccountID() (string, error) {
	unit := new(big.Int).SetUint64(1e19)
	n, err := rand.Int(r.cfg.Random, new(big.Int).Lsh(unit, 3))
	if err != nil {
		return "", err
	}
	return n.Add(n, unit.Lsh(unit, 1)).String(), nil
}
