package pgstore

import (
	"bytes"
	"maps"
	"slices"

	"github.com/penstock/penstock/meta"
)

// A key that is inserted and deleted again stays locked until the transaction
// ends, and leaves nothing behind.
const (
	sqlTakeGuards = `INSERT INTO penstock_guards SELECT * FROM unnest($1::bytea[])`
	sqlDropGuards = `DELETE FROM penstock_guards WHERE prefix = ANY ($1::bytea[])`
)

// guards is a set of locks, each on the parts of one multipart upload. Every
// completion expects empty ranges among them, and is too frequent to run alone.
type guards map[string]bool

// addKey adds the guard that a write to the key needs, if it needs one.
func (g guards) addKey(key []byte) {
	if prefix := meta.UploadPrefix(key); prefix != nil {
		g[string(prefix)] = true
	}
}

// addRange adds the guard that covers the range, and reports whether one does.
func (g guards) addRange(lower, upper []byte) bool {
	prefix := meta.UploadPrefix(lower)
	if prefix == nil || !bytes.HasPrefix(upper, prefix) {
		return false
	}
	g[string(prefix)] = true
	return true
}

func (g guards) steps() []step {
	if len(g) == 0 {
		return nil
	}
	var prefixes array
	for _, prefix := range slices.Sorted(maps.Keys(g)) {
		prefixes.add([]byte(prefix))
	}
	args := byteaArgs(&prefixes)
	return []step{{sql: sqlTakeGuards, args: args}, {sql: sqlDropGuards, args: args}}
}
