package admin

import (
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/drive"
)

const (
	stateOnline   = "online"
	stateFull     = "full"
	stateDraining = "draining"
	stateOffline  = "offline"
	stateUnused   = "unused"
)

// Drive is a member of the store, or a folder that holds none.
type Drive struct {
	// ID is empty for a folder without a member. Dir is an absolute path, and is
	// empty for a member that has not been seen in any folder.
	ID  string `json:"id"`
	Dir string `json:"dir"`
	// Node is the ID of the drive's node, in a cluster.
	Node string `json:"node,omitempty"`
	// State is "online", "full", "draining", "offline" or, without an ID, "unused".
	// Fault explains the last two.
	State string `json:"state"`
	Fault string `json:"fault"`
	// Draining is also set for a drive that is offline.
	Draining bool `json:"draining"`
	// Mirror is set if the drive holds a copy of the metadata.
	Mirror bool `json:"mirror"`
	// TotalBytes and FreeBytes are the file system's, which drives may share.
	TotalBytes  int64 `json:"total_bytes"`
	FreeBytes   int64 `json:"free_bytes"`
	StoredBytes int64 `json:"stored_bytes"`
}

func driveOf(d drive.Status, mirrors []uuid.UUID, storedBytes map[uuid.UUID]int64) Drive {
	described := Drive{
		Dir: absolute(d.Dir), State: stateOf(d), Draining: d.Draining, Mirror: slices.Contains(mirrors, d.ID),
		TotalBytes: d.TotalBytes, FreeBytes: d.FreeBytes, StoredBytes: storedBytes[d.ID],
	}
	if d.ID != uuid.Nil {
		described.ID = d.ID.String()
	}
	if d.Node != uuid.Nil {
		described.Node = d.Node.String()
	}
	switch {
	case d.Online:
	case d.ReadOnly:
		described.Fault = fmt.Sprintf("it takes no writes, but is still read: %v", d.Fault)
	case d.Excused:
		described.Fault = fmt.Sprintf("the store does without it, and it no longer counts as missing: %v", d.Fault)
	case d.Fault != nil:
		described.Fault = d.Fault.Error()
	case d.Dir == "":
		described.Fault = "it is in none of the server's folders"
	}
	return described
}

func stateOf(d drive.Status) string {
	switch {
	case d.ID == uuid.Nil:
		return stateUnused
	case !d.Online:
		return stateOffline
	case d.Draining:
		return stateDraining
	case d.Full:
		return stateFull
	}
	return stateOnline
}

// absolute makes a folder's name mean the same to a caller elsewhere.
func absolute(dir string) string {
	if abs, err := filepath.Abs(dir); err == nil && dir != "" {
		return abs
	}
	return dir
}

type addDriveRequest struct {
	Dir string `json:"dir"`
}

func (s *server) addDrive(_ *http.Request, body []byte) (any, error) {
	var request addDriveRequest
	if err := decodeRequest(body, &request); err != nil {
		return nil, err
	}
	if !filepath.IsAbs(request.Dir) {
		return nil, refuse(http.StatusBadRequest, "give the folder as an absolute path on the server")
	}
	dir := filepath.Clean(request.Dir)
	for _, d := range s.Engine.Drives.Status() {
		if d.Node != uuid.Nil && d.Node != s.Engine.Drives.Node() {
			continue
		}
		if below, err := filepath.Rel(absolute(d.Dir), dir); err == nil && below != "." && filepath.IsLocal(below) {
			return nil, refuse(http.StatusConflict, "%s is inside the drive %s; give a folder of its own", dir, absolute(d.Dir))
		}
	}
	if _, err := s.Engine.Drives.Add(dir); err != nil {
		return nil, refuse(http.StatusConflict, "%v", err)
	}
	if c := s.Engine.Cluster; c != nil {
		_ = c.Announce() // Otherwise the next heartbeat does it.
	}
	return s.status(), nil
}

func (s *server) startDrain(r *http.Request, _ []byte) (any, error) { return s.setDraining(r, true) }

func (s *server) cancelDrain(r *http.Request, _ []byte) (any, error) { return s.setDraining(r, false) }

func (s *server) setDraining(r *http.Request, draining bool) (any, error) {
	id, err := uuid.Parse(r.PathValue("id"))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "name the drive by its UUID")
	}
	switch err := s.Engine.SetDraining(id, draining); {
	case errors.Is(err, drive.ErrUnknownDrive):
		return nil, refuse(http.StatusNotFound, "there is no drive %s; see 'penstock admin drive list'", id)
	case err != nil && s.Engine.Cluster != nil:
		return nil, refuse(http.StatusConflict, "%v", err)
	case err != nil && draining:
		return nil, refuse(http.StatusConflict, "the drive cannot be drained: %v; add a drive first", err)
	case err != nil:
		return nil, err
	}
	return s.status(), nil
}
