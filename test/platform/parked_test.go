//go:build platform

package platform

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/penstock/penstock/test/counterpart"
	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

func TestTheOperatorListsRetriesAndDropsParkedMessages(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	s := newSite(t)
	hook := counterpart.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), "poison") && !mended.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	s.define(endpointFields{"urn": hookURN, "uri": hook.URL})
	s.ok("PUT", "/bucket", "")
	s.ok("PUT", "/bucket?notification", topics("", hookURN))
	for _, key := range []string{"a/poison ü", "a/poison ü", "more poison", "fine"} {
		s.ok("PUT", "/bucket/"+key, "")
	}
	s.awaitAdmin(`"messages": 2`, "endpoint", "parked", "default", hookURN, "--json")
	s.awaitAdmin(`"parked": 2`, "endpoint", "list", "default", "--json")
	s.awaitAdmin(`"delivered": 1`, "endpoint", "list", "default", "--json")
	s.Kill()
	s.Start(t)
	wantPart(t, s.admin("endpoint", "parked", "default", hookURN), "the webhook answered 500")

	s.adminRefuses("either --key", "endpoint", "drop", "default", hookURN)
	s.adminRefuses("is not parked", "endpoint", "drop", "default", hookURN, "--key", "bucket/fine")
	wantPart(t, s.admin("endpoint", "drop", "default", hookURN, "--key", "bucket/a/poison ü"), "2 message(s) of 1 parked key(s)")
	s.awaitAdmin(`"failed": 2`, "endpoint", "list", "default", "--json")
	wantPart(t, s.admin("endpoint", "failures", "default", hookURN), "the operator dropped")
	mended.Store(true)
	s.admin("endpoint", "retry", "default", hookURN, "--all")
	s.drained(hookURN)
	s.awaitAdmin(`"delivered": 2`, "endpoint", "list", "default", "--json")
	s.stopAndCheck()
}

func TestArchivedObjectsHoldUpNoOtherInAMirror(t *testing.T) {
	t.Parallel()
	const archived = 30
	s, archive := newArchivedSite(t)
	far := newSite(t)
	far.ok("PUT", "/data", "")
	s.connect(copyURN, far, false)
	for i := range archived {
		s.ok("PUT", fmt.Sprint("/data/old", i), "old")
	}
	s.activate("[[rule]]\nprefix = 'old'\nplace = [{ cloud = 'cold' }]\n")
	s.admin("ilm", "run", "--wait")
	archive.Transition("GLACIER")
	s.ok("PUT", "/data?replication", replication(copyURN, ""))
	for i := range archived {
		s.ok("PUT", fmt.Sprint("/data/old", i, "?tagging"), tagging("again"))
	}
	s.ok("PUT", "/data/new", "new")
	s.awaitAdmin(`"delivered": 1`, "endpoint", "list", "default", "--json")
	far.wantObject("/data/new", "new")
	s.awaitAdmin("archived", "endpoint", "parked", "default", copyURN)
	archive.Transition("STANDARD")
	s.drained(copyURN)
	s.ok("HEAD", "/data/old0", "").WantHeader(t, wire.Header{mirrorStatus: "COMPLETED"})
}

func TestCloudPoolWithVersioningIsEmptied(t *testing.T) {
	t.Parallel()
	far := newSite(t)
	far.versionedBucket("/cold")
	s := newPooledSite(t, map[string]any{"provider": "s3", "uri": far.Endpoint, "bucket": "cold", "access_key": far.AccessKey, "secret_key": far.SecretKey})
	s.activate(toCloud)
	for _, key := range []string{"one", "two"} {
		s.ok("PUT", "/data/"+key, "data")
		s.awaitPlace(key, inCloud)
		s.ok("DELETE", "/data/"+key, "")
	}
	harness.Within(t, 30*time.Second, 100*time.Millisecond, "the pool to have no version and no marker", func() bool {
		return !strings.Contains(string(far.ok("GET", "/cold?versions", "").Body), "<Key>")
	})
}
