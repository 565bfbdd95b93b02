package remote

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/test/counterpart"
)

func archiveConfig(uri string) PoolConfig {
	return PoolConfig{Provider: "s3", URI: uri, Bucket: "pool", AccessKey: counterpart.AccessKey, SecretKey: counterpart.SecretKey}
}

func read(t *testing.T, pool Pool, name string, offset, length int) ([]byte, error) {
	body, err := pool.Get(t.Context(), name, int64(offset), int64(length))
	if err != nil {
		return nil, err
	}
	defer body.Close()
	return io.ReadAll(body)
}

// wantState checks Stat, and that the object "o" is readable only in the states that say so.
func wantState(t *testing.T, pool Pool, want cloud.State) cloud.Status {
	t.Helper()
	status := must(pool.Stat(t.Context(), "o"))
	if status.State != want {
		t.Fatalf("the state is %d, want %d", status.State, want)
	}
	if data, err := read(t, pool, "o", 0, 4); want >= cloud.Restoring {
		wantError(t, err, cloud.ErrArchived)
	} else if string(data) != "data" {
		t.Fatalf("read %q, %v", data, err)
	}
	return status
}

func checkStores(t *testing.T, config PoolConfig) {
	pool, ctx := must(NewPool(config)), t.Context()
	const name = "dir/a b+ü%"
	for _, size := range []int{0, 1, 2*azureBlockBytes + 3} {
		data := randomBytes(size + 1)
		wantError(t, pool.Put(ctx, name, io.MultiReader(bytes.NewReader(data)), int64(size)), nil)
		for _, offset := range []int{0, size / 3} {
			if got := must(read(t, pool, name, offset, size-2*offset)); !bytes.Equal(got, data[offset:size-offset]) {
				t.Fatalf("%d bytes differ from %d on", size, offset)
			}
		}
		_, err := read(t, pool, name, 0, size+1)
		wantError(t, err, cloud.ErrUnavailable)
	}
	for range 2 {
		wantError(t, pool.Delete(ctx, name), nil)
	}
	if pool.Put(ctx, name, strings.NewReader("short"), 6) == nil {
		t.Fatal("a short body was stored")
	}
	for _, err := range callPool(t, pool, name) {
		wantError(t, err, cloud.ErrNotFound)
	}
}

func callPool(t *testing.T, pool Pool, name string) []error {
	_, stat := pool.Stat(t.Context(), name)
	_, get := read(t, pool, name, 0, 1)
	return []error{stat, get, pool.Restore(t.Context(), name, 1, "Bulk")}
}

// checkUnavailable holds that no fault of a pool looks like a missing object.
func checkUnavailable(t *testing.T, config PoolConfig, s *counterpart.Switch) {
	check := func(config PoolConfig) {
		t.Helper()
		pool := must(NewPool(config))
		for _, err := range append(callPool(t, pool, "x"), pool.Delete(t.Context(), "x"), pool.Put(t.Context(), "x", strings.NewReader("x"), 1)) {
			wantError(t, err, cloud.ErrUnavailable)
		}
	}
	noBucket, badKey := config, config
	noBucket.Bucket, badKey.SecretKey = "absent", "a2V5"
	check(noBucket)
	check(badKey)
	config.TimeoutSeconds = 0.05
	for _, fault := range faults() {
		fault(s)
		check(config)
	}
	s.Up()
}

func TestS3PoolStoresAndReadsRanges(t *testing.T) {
	checkStores(t, archiveConfig(counterpart.NewArchive(t, "pool").URL))
}

func TestS3PoolFaultsAreUnavailable(t *testing.T) {
	c := counterpart.NewArchive(t, "pool")
	checkUnavailable(t, archiveConfig(c.URL), &c.Switch)
}

func TestS3PoolFollowsGlaciersStates(t *testing.T) {
	for _, class := range []string{"GLACIER", "DEEP_ARCHIVE"} {
		c, ctx := counterpart.NewArchive(t, "pool"), t.Context()
		config := archiveConfig(c.URL)
		pool := must(NewPool(config))
		wantError(t, pool.Put(ctx, "o", strings.NewReader("data"), 4), nil)
		wantError(t, pool.Restore(ctx, "o", 1, "Standard"), nil)
		wantState(t, pool, cloud.Readable)
		c.Transition(class)
		wantState(t, pool, cloud.Archived)
		if class == "DEEP_ARCHIVE" {
			wantError(t, pool.Restore(ctx, "o", 2, "Expedited"), cloud.ErrTier)
		}
		wantError(t, pool.Restore(ctx, "o", 2, "Bulk"), nil)
		wantState(t, pool, cloud.Restoring)
		wantError(t, pool.Restore(ctx, "o", 2, "Bulk"), cloud.ErrRestoring)
		c.FinishRestore()
		wantState(t, pool, cloud.Restored)
		wantError(t, pool.Restore(ctx, "o", 5, "Bulk"), nil)
		if got, o := wantState(t, pool, cloud.Restored), c.Objects()["o"]; !got.Expires.Equal(o.Expires) || o.Days != 5 || o.Tier != "Bulk" {
			t.Fatalf("got %v for %v", got, o)
		}
		c.ExpireRestore()
		wantState(t, pool, cloud.Archived)

		config.StorageClass = "GLACIER_IR"
		wantError(t, must(NewPool(config)).Put(ctx, "o", strings.NewReader("data"), 4), nil)
		if wantState(t, pool, cloud.Readable); c.Objects()["o"].StorageClass != "GLACIER_IR" {
			t.Fatalf("stored %v", c.Objects())
		}
	}
}

func TestS3PoolRestoresFromIntelligentTieringAndCanHurry(t *testing.T) {
	for class, end := range map[string]cloud.State{"ARCHIVE_ACCESS": cloud.Readable, "DEEP_ARCHIVE_ACCESS": cloud.Readable, "GLACIER": cloud.Restored} {
		c, ctx := counterpart.NewArchive(t, "pool"), t.Context()
		pool := must(NewPool(archiveConfig(c.URL)))
		wantError(t, pool.Put(ctx, "o", strings.NewReader("data"), 4), nil)
		c.Transition(class)
		wantState(t, pool, cloud.Archived)
		wantError(t, pool.Restore(ctx, "o", 2, "Bulk"), nil)
		wantError(t, pool.Restore(ctx, "o", 2, "Standard"), nil)
		wantError(t, pool.Restore(ctx, "o", 2, "Bulk"), cloud.ErrRestoring)
		wantState(t, pool, cloud.Restoring)
		c.FinishRestore()
		wantState(t, pool, end)
	}
}

func TestS3PoolNoticesAServerThatGetsDataWrong(t *testing.T) {
	pool := must(NewPool(archiveConfig(counterpart.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("ETag", strings.Repeat("0", 32))
		if strings.HasSuffix(r.URL.Path, "short") {
			w.Header().Set("Content-Range", "bytes 1-9/10")
		}
		fmt.Fprint(w, "data")
	}).URL)))
	wantError(t, pool.Put(t.Context(), "o", strings.NewReader("data"), 4), cloud.ErrUnavailable)
	_, err := read(t, pool, "ignores-range", 1, 2)
	wantError(t, err, cloud.ErrUnavailable)
	_, err = read(t, pool, "short", 1, 9)
	wantError(t, err, cloud.ErrUnavailable)
}

// Azurite never shows this state.
func TestAzurePoolSeesARehydrationUnderWay(t *testing.T) {
	server := counterpart.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Ms-Access-Tier", "Archive")
		w.Header().Set("X-Ms-Archive-Status", "rehydrate-pending-to-cool")
		if r.Method != http.MethodHead {
			w.Header().Set("X-Ms-Error-Code", "BlobBeingRehydrated")
			w.WriteHeader(http.StatusConflict)
		}
	})
	pool := must(NewPool(PoolConfig{Provider: "azure", URI: server.URL, Bucket: "pool", AccessKey: "a", SecretKey: "a2V5"}))
	wantState(t, pool, cloud.Restoring)
	wantError(t, pool.Restore(t.Context(), "o", 1, "Bulk"), cloud.ErrRestoring)
}

// slowBlob is one blob of an Azure account that rehydrates only when the test says so, and may lack tags.
type slowBlob struct {
	mu                  sync.Mutex
	tier, pending, tags string
	refusesTags         bool
}

func (b *slowBlob) serve(w http.ResponseWriter, r *http.Request) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch part := r.URL.Query().Get("comp"); {
	case part == "tags" && b.refusesTags:
		w.Header().Set("X-Ms-Error-Code", "FeatureNotYetSupportedForHierarchicalNamespaceAccounts")
		w.WriteHeader(http.StatusBadRequest)
	case part == "tags" && r.Method == http.MethodPut:
		b.tags = string(must(io.ReadAll(r.Body)))
		w.WriteHeader(http.StatusNoContent)
	case part == "tags":
		fmt.Fprint(w, b.tags)
	case part == "tier":
		b.pending = "rehydrate-pending-to-cool"
		w.WriteHeader(http.StatusAccepted)
	default:
		w.Header().Set("X-Ms-Access-Tier", b.tier)
		w.Header().Set("X-Ms-Archive-Status", b.pending)
	}
}

func TestAnAzureRestoreLastsItsDaysFromRehydrationOrWithoutTagsForGood(t *testing.T) {
	for _, refusesTags := range []bool{false, true} {
		b, ctx, now := &slowBlob{tier: "Archive", refusesTags: refusesTags}, t.Context(), time.Unix(1_800_000_000, 0).UTC()
		pool := must(NewPool(PoolConfig{Provider: "azure", URI: counterpart.Serve(t, b.serve).URL, Bucket: "pool", AccessKey: "a", SecretKey: "a2V5"}))
		pool.(*azurePool).now = func() time.Time { return now }
		wantError(t, pool.Restore(ctx, "o", 1, "Expedited"), cloud.ErrTier)
		wantError(t, pool.Restore(ctx, "o", 1, "Bulk"), nil)
		wantError(t, pool.Restore(ctx, "o", 1, "Bulk"), cloud.ErrRestoring)
		b.mu.Lock()
		b.tier, b.pending, now = "Cool", "", now.Add(25*time.Hour)
		b.mu.Unlock()
		want := cloud.Status{State: cloud.Restored, Expires: now.AddDate(0, 0, 1)}
		if refusesTags {
			want = cloud.Status{State: cloud.Readable}
		}
		for range 2 {
			if got := must(pool.Stat(ctx, "o")); got != want {
				t.Errorf("got %v, want %v", got, want)
			}
			now = now.Add(time.Hour)
		}
	}
}

func TestRestoreHeaderIsReadOrRefused(t *testing.T) {
	got := must(archivedStatus(`ongoing-request="false", expiry-date="Fri, 21 Dec 2012 00:00:00 GMT"`))
	if got.State != cloud.Restored || !got.Expires.Equal(time.Date(2012, 12, 21, 0, 0, 0, 0, time.UTC)) {
		t.Fatalf("got %v", got)
	}
	_, err := archivedStatus(`ongoing-request="false"`)
	wantError(t, err, cloud.ErrUnavailable)
}
