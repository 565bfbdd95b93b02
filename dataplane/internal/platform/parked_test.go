package platform

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/test/counterpart"
)

// failBadKeys fails the messages of keys that begin with "bad" until mended is set, and counts the tries.
func (r *rig) failBadKeys() (tries *int, mended *bool) {
	tries, mended = new(int), new(bool)
	r.refuse = func(it *item) error {
		if *mended || !strings.HasPrefix(string(it.Key), "bad") {
			return nil
		}
		*tries++
		return errors.New("no")
	}
	return tries, mended
}

// restart replaces the worker, as a new process or another node would.
func (r *rig) restart() {
	l := r.link
	r.worker = r.newWorker(r.store, r.id, nil)
	r.link = l
}

func (r *rig) wantParked(want string) {
	r.t.Helper()
	keys, err := r.queue().Parked()
	r.check(err)
	var got []string
	for _, k := range keys {
		got = append(got, fmt.Sprintf("%s/%s %d %d %s", k.Bucket, k.Key, k.Messages, k.Attempts, k.Error))
	}
	if strings.Join(got, ", ") != want || r.state.Parked != int64(len(keys)) {
		r.t.Errorf("%d keys are counted as parked, and listed as %q; want %q", r.state.Parked, got, want)
	}
}

func TestManyKeysThatFailHoldUpNoOtherAndAreRetriedSlowly(t *testing.T) {
	const badKeys = roundEntries + 10
	r := newRig(t, "s3:ObjectCreated:*")
	tries, mended := r.failBadKeys()
	for n := range badKeys {
		r.put(fmt.Sprint("bad", n), 0)
	}
	r.pass(time.Millisecond)
	r.put("bad0", 1)
	r.put("fine", 1)
	for range 20 {
		r.pass(time.Second)
		r.step()
	}
	if len(r.sent) != 1 || r.backlog() != badKeys+1 || *tries > badKeys+20*savedRetries {
		t.Fatalf("sent %v, and left %d after %d tries", r.sent, r.backlog(), *tries)
	}
	if listed, err := r.queue().Parked(); len(listed) != listedParkedKeys {
		t.Errorf("%d keys are listed, error %v", len(listed), err)
	}
	*mended = true
	r.pass(maxBackoff)
	if r.step(); r.backlog() != 0 || fmt.Sprint(r.sent["bad0"]) != "[0 1]" {
		t.Errorf("the mended endpoint has a backlog of %d, and got %v of the first key", r.backlog(), r.sent["bad0"])
	}
}

func TestParkedKeysAreListedRetriedAndDropped(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	_, mended := r.failBadKeys()
	for n, key := range []string{"bad1", "bad1", "bad2"} {
		r.put(key, n)
	}
	r.step()
	r.wantParked("bucket/bad1 2 1 no, bucket/bad2 1 1 no")

	_, err := r.queue().Retry(Selection{Bucket: "bucket", Key: "bad2"})
	r.check(errors.Join(err, r.takeOrders()))
	r.step()
	r.wantParked("bucket/bad1 2 1 no, bucket/bad2 1 2 no")

	dropped, err := r.queue().Drop(Selection{Bucket: "bucket", Key: "bad1"})
	r.check(err)
	r.put("bad1", 3)
	r.restart()
	*mended = true
	r.drain()
	failures, err := r.queue().Failures()
	if r.check(err); dropped != (Selected{1, 2}) || len(failures) != 2 || fmt.Sprint(r.sent) != "map[bad1:[3] bad2:[2]]" {
		t.Errorf("dropped %+v, gave up %+v and sent %v", dropped, failures, r.sent)
	}
	r.wantParked("")
}

func TestAnOrderMustNameAParkedKeyOrAll(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	for which, want := range map[Selection]error{
		{}: accounts.ErrInvalid, {Bucket: "bucket"}: accounts.ErrInvalid, {Bucket: "bucket", Key: "key", All: true}: accounts.ErrInvalid,
		{Bucket: "bucket", Key: "key"}: accounts.ErrNotFound, {All: true}: nil,
	} {
		if _, err := r.queue().Drop(which); !errors.Is(err, want) {
			t.Errorf("%+v: got %v, want %v", which, err, want)
		}
	}
}

func TestAParkedRecordWithoutEntriesIsRemoved(t *testing.T) {
	r := newRig(t, "s3:ObjectCreated:*")
	r.check(r.store.Commit(&meta.Batch{Writes: []meta.Write{{Key: r.id.ParkedKey(meta.Subject{1}), Value: []byte("damaged")}}}))
	r.drain()
}

func TestAThrottlingEndpointGetsOneRequestForEachLaneAtATime(t *testing.T) {
	r, hook := openRig(t, meta.Settings{}, nil), counterpart.NewWebhook(t)
	hook.Throttle(http.StatusTooManyRequests)
	r.route(accounts.Endpoint{Endpoint: remote.Endpoint{URN: testURN, URI: hook.URL}}, "s3:ObjectCreated:*")
	for n := range 3 * messageLanes {
		r.put(fmt.Sprint(n), 0)
	}
	if r.step(); len(hook.Requests()) != messageLanes {
		t.Errorf("%d requests were made", len(hook.Requests()))
	}
	hook.Up()
	r.drain()
	hook.Wait(t, 3*messageLanes)
}

func TestEachKeyHasAMessageGroupOfItsOwnInAFIFOTopic(t *testing.T) {
	r, groups := openRig(t, meta.Settings{}, nil), url.Values{}
	topic := counterpart.Serve(t, func(_ http.ResponseWriter, request *http.Request) {
		r.mu.Lock()
		defer r.mu.Unlock()
		groups.Add(request.FormValue("MessageGroupId"), "")
	})
	r.route(signed(accounts.Endpoint{Endpoint: remote.Endpoint{URN: "urn:site:sns:::topic.fifo", URI: topic.URL}}), "s3:ObjectCreated:*")
	for _, key := range []string{"a", "b", "a"} {
		r.put(key, 0)
	}
	r.drain()
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(groups) != 2 {
		t.Errorf("two keys have the groups %v", groups)
	}
}

func TestADropOutlastsARestartAtAnyStep(t *testing.T) {
	const messages = 3
	for dropped := range messages {
		r := newRig(t, "s3:ObjectCreated:*")
		_, mended := r.failBadKeys()
		for n := range messages {
			r.put("bad", n)
		}
		r.step()
		_, err := r.queue().Drop(Selection{All: true})
		r.check(errors.Join(err, r.takeOrders()))
		for range dropped {
			r.launch(t.Context())
			r.land(<-r.landed)
			r.check(r.settle())
		}
		r.put("bad", messages)
		r.restart()
		*mended = true
		if r.drain(); fmt.Sprint(r.sent) != "map[bad:[3]]" {
			t.Errorf("a restart after %d of the dropped messages sent %v", dropped, r.sent)
		}
	}
}
