package s3proto

import (
	"errors"
	"testing"
	"time"
)

func policyWith(conditions string) string {
	return `{"expiration": "2030-01-01T00:00:00.000Z", "conditions": [` + conditions + `]}`
}

func formPolicyCases() map[string]error {
	return map[string]error{
		policyWith(`{"KEY": "$a"}, ["Starts-With", "$Content-Type", ""]`):                          nil,
		policyWith(`["eq", "$key", "\$a"], ["starts-with", "$content-type", "image/png, text"]`):   ErrAccessDenied,
		policyWith(`["eq", "$key", "\$a"], {"content-type": "image/png, text/html"}`):              nil,
		policyWith(`["eq", "$key", "\\$a"], ["starts-with", "$content-type", ""]`):                 ErrAccessDenied,
		policyWith(`{"key": "$a"}, ["starts-with", "$content-type", "image/"]`):                    ErrAccessDenied,
		policyWith(`{"key": "$a"}, ["starts-with", "$content-type", ""], {"x-amz-meta-a": "set"}`): ErrAccessDenied,

		policyWith(`{"key": "$a"}`):                   ErrAccessDenied,
		policyWith(`{}`):                              ErrInvalidPolicyDocument,
		policyWith(`null`):                            ErrInvalidPolicyDocument,
		policyWith(`{"key": null}`):                   ErrInvalidPolicyDocument,
		policyWith(`["eq", "key", "a"]`):              ErrInvalidPolicyDocument,
		policyWith(`["ends-with", "$key", "a"]`):      ErrInvalidPolicyDocument,
		policyWith(`["content-length-range", 0]`):     ErrInvalidPolicyDocument,
		policyWith(`["content-length-range", -1, 0]`): ErrInvalidPolicyDocument,
		policyWith(`["content-length-range", 2, 1]`):  ErrInvalidPolicyDocument,

		`{"expiration": "2030-01-01 00:00:00", "conditions": []}`:  ErrInvalidPolicyDocument,
		`{"EXPIRATION": "2030-01-01T00:00:00Z", "conditions": []}`: ErrInvalidPolicyDocument,
		`{"expiration": "2030-01-01T00:00:00Z"}`:                   ErrInvalidPolicyDocument,
	}
}

func TestFormPolicyJudgesEveryField(t *testing.T) {
	fields := map[string]string{"key": "$a", "content-type": "image/png, text/html", "x-ignore-me": "1"}
	for document, want := range formPolicyCases() {
		p, err := parseFormPolicy([]byte(document))
		if err == nil {
			err = p.check(fields, time.Unix(0, 0))
		}
		if !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", document, err, want)
		}
	}
}

func FuzzFormPolicy(f *testing.F) {
	for document := range formPolicyCases() {
		f.Add([]byte(document))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		p, err := parseFormPolicy(document)
		if err != nil {
			if !errors.Is(err, ErrInvalidPolicyDocument) {
				t.Fatalf("refused with %v", err)
			}
			return
		}
		if p.minBytes < 0 || p.maxBytes < 0 {
			t.Fatalf("allows sizes from %d to %d", p.minBytes, p.maxBytes)
		}
		if p.check(nil, p.expires.Add(time.Second)) == nil {
			t.Fatal("holds after it has expired")
		}
		if p.check(map[string]string{"x" + string(document): ""}, p.expires) == nil {
			t.Fatal("allows a field that it cannot have named")
		}
	})
}
