package platform

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/test/counterpart"
)

func (r *rig) backlog() int64 {
	counters, err := r.store.Counters(r.id.StateKey())
	r.check(err)
	return counters[0]
}

func TestKeysThatAWebhookRejectsHoldUpNoOtherAndLoseNothing(t *testing.T) {
	const rejectedKeys = roundEntries + 10
	r, mended := newRig(t, "s3:ObjectCreated:*"), false
	hook := counterpart.Serve(t, func(w http.ResponseWriter, request *http.Request) {
		var message struct {
			Records []struct {
				S3 struct {
					Object struct {
						Key  string
						Size int
					}
				}
			}
		}
		_ = json.NewDecoder(request.Body).Decode(&message)
		r.mu.Lock()
		defer r.mu.Unlock()
		if o := message.Records[0].S3.Object; o.Size == 0 && !mended {
			w.WriteHeader(http.StatusBadRequest)
		} else {
			r.sent[o.Key] = append(r.sent[o.Key], fmt.Sprint(o.Size))
		}
	})
	r.check(r.Accounts.SetEndpoint(accounts.DefaultTenant, accounts.Endpoint{Endpoint: remote.Endpoint{URN: testURN, URI: hook.URL}}))
	t.Cleanup(r.disconnect)
	for n := range rejectedKeys {
		r.put(fmt.Sprint(n), 0)
	}
	r.put("0", 1)
	r.put("fine", 1)
	for range 20 {
		r.clock = r.clock.Add(time.Second)
		_, err := r.round(t.Context())
		r.check(err)
	}
	r.mu.Lock()
	if mended = true; len(r.sent) != 1 || r.sent["fine"] == nil {
		t.Errorf("sent %v", r.sent)
	}
	r.mu.Unlock()
	if r.backlog() != rejectedKeys+1 || len(hook.Requests()) > 4*rejectedKeys {
		t.Fatalf("a backlog of %d after %d requests", r.backlog(), len(hook.Requests()))
	}
	r.clock = r.clock.Add(time.Minute)
	r.drain()
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.sent) != rejectedKeys+1 || !slices.Equal(r.sent["0"], []string{"0", "1"}) {
		t.Errorf("%d keys were sent, and of the first %v", len(r.sent), r.sent["0"])
	}
}

func TestABurstHoldsOneEntryOfAKeyAndWhatItLeavesGoesSingly(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	var bursts []string
	r.link.lanes, r.link.burst = 1, func(ctx context.Context, items []*item) int {
		var names []string
		for _, it := range items {
			names = append(names, fmt.Sprintf("%s%d", it.Key, it.SizeBytes))
		}
		if bursts = append(bursts, strings.Join(names, " ")); len(bursts) > 1 {
			return 0
		}
		_ = r.record(ctx, items[0])
		return 1
	}
	for n, key := range []string{"a", "a", "b", "c", "b"} {
		r.clock = r.clock.Add(time.Second)
		r.put(key, n)
	}
	r.drain()
	if got := fmt.Sprintf("%q %v", bursts, r.sent); got != `["a0 b2 c3" "b2 c3"] map[a:[0 1] b:[2 4] c:[3]]` {
		t.Error(got)
	}
}

// fillable is a store that, once full, takes only the commits that may use the reserve.
type fillable struct {
	meta.Store
	full bool
}

func (f *fillable) Commit(b *meta.Batch) error {
	if f.full && !b.Frees {
		return meta.ErrFull
	}
	return f.Store.Commit(b)
}

func TestAFullStoreQueuesDeletesAndDrains(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:* s3:ObjectRemoved:*")
	r.refuse = func(it *item) error {
		if string(it.Key) == "refused" {
			return hopeless{errors.New("never")}
		}
		return nil
	}
	r.put("key", 1)
	r.put("refused", 1)
	r.space.full = true
	if _, err := r.Objects.Put(r.bucket, []byte("more"), &object.PutRequest{Body: object.Body{Reader: strings.NewReader("")}}); !errors.Is(err, meta.ErrFull) {
		t.Fatalf("a write to the full store: %v", err)
	}
	r.check(r.Objects.Delete(r.bucket, []byte("key"), object.Match{}))
	var o object.Object
	r.check(r.Objects.Describe(r.bucket, []byte("refused"), nil, &o))
	r.check(r.Objects.SettleReplication(r.bucket, []byte("refused"), &o.Object, meta.ReplicationCompleted))
	if r.drain(); !slices.Equal(r.sent["key"], []string{"1", "-"}) || r.backlog() != 0 {
		t.Errorf("sent %v, and left %d", r.sent, r.backlog())
	}
}

func TestAnObjectTooLargeForOneRequestIsMirroredInParts(t *testing.T) {
	for _, c := range []struct {
		sizeBytes int
		corrupt   bool
		want      string
	}{
		{1500, false, "put 1500"},
		{2000, false, "create, 1: 1000, 2: 1000, complete 2"},
		{2001, false, "create, 1: 1000, 2: 1000, 3: 1, complete 3"},
		{2001, true, "create, 1: 1000, abort"},
	} {
		r := newRig(t, "s3:ObjectCreated:*")
		var calls []string
		var data []byte
		bucket := counterpart.Serve(t, func(w http.ResponseWriter, request *http.Request) {
			body, _ := io.ReadAll(request.Body)
			r.mu.Lock()
			defer r.mu.Unlock()
			switch query := request.URL.Query(); {
			case query.Has("uploads"):
				calls = append(calls, "create")
				fmt.Fprint(w, "<InitiateMultipartUploadResult><UploadId>id</UploadId></InitiateMultipartUploadResult>")
			case query.Has("partNumber"):
				calls, data = append(calls, fmt.Sprint(query.Get("partNumber"), ": ", len(body))), append(data, body...)
				if c.corrupt {
					body[0]++
				}
				w.Header().Set("ETag", fmt.Sprintf(`"%x"`, md5.Sum(body)))
			case request.Method == http.MethodPost:
				calls = append(calls, fmt.Sprint("complete ", bytes.Count(body, []byte("<Part>"))))
				fmt.Fprint(w, "<CompleteMultipartUploadResult/>")
			case request.Method == http.MethodDelete:
				calls = append(calls, "abort")
			default:
				calls, data = append(calls, fmt.Sprint("put ", len(body))), body
			}
		})
		client, err := remote.NewS3(remote.Endpoint{URN: "urn:site:s3:::copy", URI: bucket.URL, AccessKey: counterpart.AccessKey, SecretKey: counterpart.SecretKey})
		r.check(err)
		r.link.send = (&destination{Dispatcher: r.Dispatcher, client: client, bucket: "copy", maxPutBytes: 1500, cutBytes: 1000}).replicate
		r.put("key", c.sizeBytes)
		_, err = r.round(t.Context())
		var o object.Object
		r.check(r.Objects.Describe(r.bucket, []byte("key"), nil, &o))
		r.mu.Lock()
		if got := strings.Join(calls, ", "); got != c.want || (err != nil) != c.corrupt || (md5.Sum(data) == o.ETag.MD5) == c.corrupt {
			t.Errorf("%+v: calls %q, error %v", c, got, err)
		}
		r.mu.Unlock()
	}
}
