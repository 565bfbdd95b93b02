package remote

import (
	"errors"
	"strings"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got the error %v, want %v", got, want)
	}
}

func wantTransient(t *testing.T, err error) {
	t.Helper()
	if err == nil || Permanent(err) {
		t.Fatalf("got %v, want an error that is not permanent", err)
	}
}

func TestURNsNameTheirKindAndResource(t *testing.T) {
	for urn, want := range map[string]URN{
		"urn:mysite:s3:::copy":                     {KindS3, "", "copy"},
		"arn:aws:sns:eu-west-1:1:topic":            {KindSNS, "eu-west-1", "topic"},
		"urn:mysite:kafka:::events":                {KindKafka, "", "events"},
		"urn:mysite:webhook:::any:thing":           {KindWebhook, "", "any:thing"},
		"urn:mysite:es:::domain/objects/_doc":      {KindES, "", "objects"},
		"arn:aws:es:eu:1:domain/mine/objects/_doc": {KindES, "eu", "objects"},
		"":                                 {},
		"urn:mysite:s3::copy":              {},
		"urn:mysite:sqs:::queue":           {},
		"urn:mysite:s3:::a/b":              {},
		"urn:mysite:s3:::..":               {},
		"urn:mysite:webhook:::a\nb":        {},
		"urn:mysite:es:::objects":          {},
		"urn:mysite:es:::domain/_all/_doc": {},
		"urn:a:s3:" + strings.Repeat("r", 1024) + "::b": {},
	} {
		if got, err := ParseURN(urn); got != want || (err == nil) != (want != URN{}) {
			t.Errorf("%q: got %v, %v, want %v", urn, got, err, want)
		}
	}
}

func TestCheckNamesTheFaultAndNoSecret(t *testing.T) {
	const hook, kafka, uri = "urn:a:webhook:::w", "urn:a:kafka:::k", "http://127.0.0.1:1"
	for want, check := range map[string]interface{ Check() error }{
		"not of the form": &Endpoint{URN: hook, URI: "ftp://127.0.0.1/hush"},
		"credentials":     &Endpoint{URN: hook, URI: "http://me:hush@127.0.0.1"},
		"port":            &Endpoint{URN: hook, URI: "http://127.0.0.1:70000"},
		"query":           &Endpoint{URN: "urn:a:s3:::b", URI: uri + "?hush"},
		"go together":     &Endpoint{URN: hook, URI: uri, Password: "hush"},
		"no access_key":   &Endpoint{URN: hook, URI: uri, AccessKey: "a", SecretKey: "hush"},
		"kafka only":      &Endpoint{URN: hook, URI: uri, Brokers: []string{"127.0.0.1"}},
		"SCRAM":           &Endpoint{URN: kafka, URI: uri, Username: "u", Password: "hush", SASL: "GSSAPI"},
		"broker":          &Endpoint{URN: kafka, URI: uri + ",me:hush@127.0.0.1"},
		"needs an https":  &Endpoint{URN: hook, URI: uri, CACert: "x"},
		"no certificate":  &Endpoint{URN: hook, URI: "https://127.0.0.1", CACert: "x"},
		"matching pair":   &Endpoint{URN: hook, URI: "https://127.0.0.1", ClientKey: "hush"},
		"timeout_seconds": &Endpoint{URN: hook, URI: uri, TimeoutSeconds: -1},
		"provider":        &PoolConfig{Provider: "tape", URI: uri, Bucket: "b"},
		"bucket":          &PoolConfig{Provider: "s3", URI: uri},
		"storage_class":   &PoolConfig{Provider: "s3", URI: uri, Bucket: "b", StorageClass: "Cool"},
		"read back":       &PoolConfig{Provider: "s3", URI: uri, Bucket: "b", StorageClass: "GLACIER"},
		"base64":          &PoolConfig{Provider: "azure", URI: uri, Bucket: "b", AccessKey: "a", SecretKey: "hush!"},
	} {
		if err := check.Check(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("got %v, want an error about %q", err, want)
		}
	}
}

func FuzzEndpoint(f *testing.F) {
	f.Add("urn:a:kafka:::k", "https://127.0.0.1:1,[::1]")
	f.Add("arn:aws:es:r:1:domain/d/i/t", "http://127.0.0.1/prefix")
	f.Fuzz(func(t *testing.T, urn, uri string) {
		got, err := (&Endpoint{URN: urn, URI: uri}).resolve()
		if err == nil && (got.url.Hostname() == "" || got.url.User != nil || got.urn.Resource == "") {
			t.Fatalf("accepted %q at %q", urn, uri)
		}
	})
}
