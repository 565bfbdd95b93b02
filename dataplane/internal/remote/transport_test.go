package remote

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/penstock/penstock/test/counterpart"
)

// callEveryHTTPClient returns the error of one call by each.
func callEveryHTTPClient(t *testing.T, uri string) map[string]error {
	errs, ctx := map[string]error{}, t.Context()
	errs["webhook"] = publisher(t, Endpoint{URN: hookURN, URI: uri}).Publish(ctx, numbered(1)[0])
	errs["sns"] = publisher(t, withKey(Endpoint{URN: snsURN, URI: uri})).Publish(ctx, numbered(1)[0])
	errs["es"] = must(NewIndex(Endpoint{URN: indexURN, URI: uri})).Delete(ctx, "id")
	_, errs["s3"] = must(NewS3(Endpoint{URN: "urn:a:s3:::b", URI: uri})).ListBuckets(ctx, nil)
	for _, provider := range []string{"s3", "azure"} {
		pool := must(NewPool(PoolConfig{Provider: provider, URI: uri, Bucket: "b", AccessKey: "a", SecretKey: "a2V5"}))
		_, errs[provider+" pool"] = pool.Get(ctx, "name", 0, 1)
	}
	return errs
}

func TestRedirectsAreNotFollowedAndNothingIsRetried(t *testing.T) {
	elsewhere := counterpart.NewWebhook(t)
	for _, status := range []int{301, 302, 303, 307, 308, 503} {
		server := counterpart.Serve(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, elsewhere.URL, status) })
		errs := callEveryHTTPClient(t, server.URL)
		for _, err := range errs {
			if wantTransient(t, err); status != 503 {
				wantError(t, err, errRedirect)
			}
		}
		if got := len(server.Requests()); got != len(errs) || len(elsewhere.Requests()) > 0 {
			t.Fatalf("%d: %d requests for %d calls, and %v elsewhere", status, got, len(errs), elsewhere.Requests())
		}
	}
}

func TestTheEnvironmentHasNoSay(t *testing.T) {
	server, elsewhere := counterpart.NewWebhook(t), counterpart.NewWebhook(t)
	t.Setenv("AWS_ENDPOINT_URL", elsewhere.URL)
	t.Setenv("AWS_ACCESS_KEY_ID", "FROMENVIRONMENT")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	errs := callEveryHTTPClient(t, server.URL)
	if got := server.Requests(); len(got) != len(errs) || strings.Contains(fmt.Sprint(got), "FROMENVIRONMENT") {
		t.Fatalf("got the requests %v", got)
	}
	// Go never proxies loopback, so only the setting can show this.
	if newTransport(route{}).pool.Proxy != nil {
		t.Fatal("the transport has a proxy")
	}
}

func TestAnS3ClientCannotBeTurnedToAnotherHost(t *testing.T) {
	server, elsewhere := counterpart.NewWebhook(t), counterpart.NewWebhook(t)
	client := must(NewS3(Endpoint{URN: "urn:a:s3:::b", URI: server.URL}))
	_, err := client.ListBuckets(t.Context(), nil, func(o *s3.Options) { o.BaseEndpoint = &elsewhere.URL })
	if err == nil || len(elsewhere.Requests()) > 0 {
		t.Fatalf("got %v and the requests %v", err, elsewhere.Requests())
	}
}

func TestAnEndlessAnswerIsCutOff(t *testing.T) {
	server := counterpart.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusInternalServerError)
		for spaces := bytes.Repeat([]byte(" "), 1<<16); ; {
			if _, err := w.Write(spaces); err != nil {
				return
			}
		}
	})
	for _, err := range callEveryHTTPClient(t, server.URL) {
		wantTransient(t, err)
	}
}

func TestS3StreamsAnUnseekableBody(t *testing.T) {
	for _, option := range []counterpart.Option{0, counterpart.TLS} {
		c := counterpart.NewArchive(t, "copy", option)
		proxied := counterpart.NewArchive(t, "copy")
		for archive, server := range map[*counterpart.Archive]*counterpart.Server{c: c.Server, proxied: counterpart.NewProxy(t, proxied.URL, option)} {
			client := must(NewS3(withKey(Endpoint{URN: "urn:a:s3:::copy", URI: server.URL, CACert: server.CACert})))
			data := randomBytes(3 << 20)
			input := &s3.PutObjectInput{Bucket: new("copy"), Key: new("a b+c//../ü"), Body: io.MultiReader(bytes.NewReader(data)), ContentLength: new(int64(len(data)))}
			must(client.PutObject(t.Context(), input))
			if !bytes.Equal(archive.Objects()[*input.Key].Data, data) {
				t.Fatal("the object differs")
			}
			input.Key, input.Body, input.ContentLength = new(strings.Repeat("k", 1025)), nil, nil
			if _, err := client.PutObject(t.Context(), input); !Permanent(err) {
				t.Fatalf("got %v", err)
			}
		}
	}
}

func TestPatienceRunsOutOnlyForASlowFarSide(t *testing.T) {
	for bytesPerSecond, want := range map[int]bool{minBytesPerSecond: false, minBytesPerSecond / 2: true} {
		synctest.Test(t, func(t *testing.T) {
			expired := make(chan bool, 100)
			clock := startPatience(10*time.Second, func() { expired <- true })
			for range 100 {
				time.Sleep(time.Second)
				clock.pause(bytesPerSecond)
				time.Sleep(time.Hour)
				clock.resume(0)
			}
			clock.pause(0)
			if got := len(expired) > 0; got != want {
				t.Errorf("at %d bytes a second, expired is %v", bytesPerSecond, got)
			}
		})
	}
}
