package accounts

import (
	"strings"
	"testing"
)

func TestEndpointsAreSealedAndFollowTheFile(t *testing.T) {
	const urn = "urn:site:s3:::copy"
	const entry = `{"urn": "` + urn + `", "uri": "http://never-dialled.invalid", "access_key": "KEY", "secret_key": "hush-endpoint"}`
	file := func(entries string) []byte {
		return []byte(`{"tenants": [{"name": "acme", "endpoints": [` + entries + `]}]}`)
	}
	r := emptyRig(t)
	r.want(r.Provision(file(entry)), nil)
	accountID := r.AccountID("acme")
	if e, err := r.otherNode().Endpoint("acme", accountID, urn); err != nil || e.SecretKey != "hush-endpoint" {
		t.Fatalf("got %+v, %v", e, err)
	}
	if record, err := r.get(tenantKey("acme")); err != nil || strings.Contains(string(record), "hush") {
		t.Fatalf("stored %s, %v", record, err)
	}
	_, err := r.Endpoint("acme", "another account", urn)
	r.want(err, ErrNotFound)
	for _, bad := range []string{entry + "," + entry, `{"hush": 1}`, `null`, strings.Replace(entry, `{`, `{"events_per_request": 2,`, 1)} {
		err := r.Provision(file(bad))
		if r.want(err, ErrInvalid); strings.Contains(err.Error(), "hush") {
			t.Errorf("the error quotes the file: %v", err)
		}
	}
	r.want(r.Provision(file("")), nil)
	_, err = r.Endpoint("acme", accountID, urn)
	r.want(err, ErrNotFound)
}
