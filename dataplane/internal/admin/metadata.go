package admin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/penstock/penstock/dataplane/internal/dump"
	"github.com/penstock/penstock/dataplane/internal/history"
)

// stream is an answer that is not JSON, and may be of any length.
type stream func(io.Writer) error

// patientWriter gives each write its own deadline, in place of one for the whole answer.
type patientWriter struct{ w http.ResponseWriter }

func (p patientWriter) Write(data []byte) (int, error) {
	_ = http.NewResponseController(p.w).SetWriteDeadline(time.Now().Add(callTimeout)) // Otherwise the server's own holds.
	return p.w.Write(data)
}

func (s *server) sendStream(w http.ResponseWriter, r *http.Request, send stream) {
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Cache-Control", "no-store")
	err := send(patientWriter{w})
	s.Logger.Info("admin call", "method", r.Method, "path", r.URL.Path, "from", r.RemoteAddr, "error", err)
	if err != nil {
		panic(http.ErrAbortHandler) // It cuts the connection, so the answer cannot pass for whole.
	}
}

func (s *server) backUp(*http.Request, []byte) (any, error) {
	write, err := s.Engine.Backup()
	return stream(write), err
}

func (s *server) confirmRestore(*http.Request, []byte) (any, error) {
	err := s.Engine.Confirm()
	if errors.Is(err, history.ErrNothingToConfirm) || errors.Is(err, history.ErrHeld) {
		return nil, refuse(http.StatusConflict, "%v", err)
	}
	return done{}, err
}

// Release is what was in the quarantine when the operator ended it.
type Release struct {
	Items int   `json:"items"`
	Bytes int64 `json:"bytes"`
}

func (s *server) endQuarantine(*http.Request, []byte) (any, error) {
	items, bytes, err := s.Engine.History.EndQuarantine()
	return Release{items, bytes}, err
}

// Backup writes all the metadata, as it was at one moment. It holds secrets. If some
// of it cannot be read, it writes the rest and returns dump.ErrIncomplete.
func (c *Client) Backup(ctx context.Context, to io.Writer) error {
	answer, err := c.download(ctx, "/metadata/backup")
	if err != nil {
		return err
	}
	defer answer.Close()
	if _, err = dump.Verify(io.TeeReader(answer, to)); err != nil && !errors.Is(err, dump.ErrIncomplete) {
		return fmt.Errorf("the backup broke off: %w", err)
	}
	return err
}

// ConfirmRestore accepts restored or outdated metadata, and so lets go of all data that it does not name.
func (c *Client) ConfirmRestore(ctx context.Context) error {
	return c.do(ctx, http.MethodPost, "/metadata/confirmation", nil, new(done))
}

// EndQuarantine has all that is in quarantine deleted now, and not after its day.
func (c *Client) EndQuarantine(ctx context.Context) (released Release, err error) {
	err = c.do(ctx, http.MethodDelete, "/quarantine", nil, &released)
	return released, err
}
