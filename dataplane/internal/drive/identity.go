package drive

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"
	"github.com/google/uuid"
)

const (
	identityName = "identity"
	// FormatVersion is the version of everything stored on a cluster's drive. A
	// single node's differs only in naming no node, and keeps the version before,
	// so that a Penstock which knows no clusters opens the one and not the other.
	FormatVersion    = 2
	singleNodeFormat = 1
)

var (
	errDamagedIdentity = errors.New("its identity file is damaged")
	errNewerFormat     = errors.New("it was written by a newer Penstock")
)

// identity is the file that makes a folder a drive: indented JSON, then a last
// line with the xxhash64 of everything before it, in hex.
type identity struct {
	Format     int       `json:"format"`
	Deployment uuid.UUID `json:"deployment"`
	Drive      uuid.UUID `json:"drive"`
	Roster     roster    `json:"roster"`
}

const sumLineBytes = 17

func sumLine(body []byte) []byte { return fmt.Appendf(nil, "%016x\n", xxhash.Sum64(body)) }

func (id identity) encode() ([]byte, error) {
	body, err := json.MarshalIndent(id, "", "  ")
	if err != nil {
		return nil, err
	}
	body = append(body, '\n')
	return append(body, sumLine(body)...), nil
}

func decodeIdentity(file []byte) (identity, error) {
	var id identity
	cut := len(file) - sumLineBytes
	if cut < 0 || !bytes.Equal(file[cut:], sumLine(file[:cut])) {
		return id, errDamagedIdentity
	}
	// A newer format may not decode, but it always gives its version.
	err := json.Unmarshal(file[:cut], &id)
	if id.Format > FormatVersion {
		return id, fmt.Errorf("%w (format %d; this one reads up to %d)", errNewerFormat, id.Format, FormatVersion)
	}
	if err != nil || id.Format < 1 || id.Drive == uuid.Nil {
		return id, errDamagedIdentity
	}
	return id, nil
}
