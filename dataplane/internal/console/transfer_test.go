package console

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"
)

// deadlines counts how often a connection's deadlines are moved.
type deadlines struct {
	http.ResponseWriter
	reads, writes int
}

func (d *deadlines) SetReadDeadline(time.Time) error  { d.reads++; return nil }
func (d *deadlines) SetWriteDeadline(time.Time) error { d.writes++; return nil }

func TestTransfersOutlastTheServersTimeoutsAndAreBounded(t *testing.T) {
	w := &deadlines{ResponseWriter: httptest.NewRecorder()}
	c := &call{Console: &Console{transfers: make(chan struct{}, 1)}, w: w}
	body, err := c.beginTransfer(iotest.OneByteReader(strings.NewReader("12345")))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadAll(body); err != nil || w.reads < 5 || w.writes < 5 {
		t.Errorf("%v, with the deadlines moved %d and %d times", err, w.reads, w.writes)
	}
	if _, err := c.beginTransfer(nil); err == nil {
		t.Error("a transfer past the limit began")
	}
	body.end()
	if _, err := c.beginTransfer(nil); err != nil {
		t.Errorf("the place was not given back: %v", err)
	}
}
