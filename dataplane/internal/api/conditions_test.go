package api

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/object"
)

func TestConditionsNameOperationsThatExist(t *testing.T) {
	for _, row := range conditions {
		for _, name := range row.honouredBy {
			if !slices.ContainsFunc(operations(), func(op operation) bool { return op.name == name }) {
				t.Errorf("%s is honoured by %s, which is no operation", row.header, name)
			}
		}
	}
}

func TestAStoredKeyThatIsNotUTF8CanBeDeleted(t *testing.T) {
	r := newRig(t, nil)
	b, err := r.Objects.Bucket([]byte("bucket"))
	r.check(err)
	_, err = r.Objects.Put(b, []byte("caf\xe9"), &object.PutRequest{Body: object.Body{Reader: strings.NewReader("")}})
	r.check(err)
	r.do("GET", "/bucket?encoding-type=url", "").want(200, "<Key>caf%E9</Key>")
	r.do("PUT", "/bucket?policy", `{"Statement": {"Effect": "Allow", "Principal": "*", "Action": "s3:DeleteObject", "Resource": "arn:aws:s3:::bucket/*"}}`).want(204, "")
	unsigned, err := http.NewRequest("DELETE", "http://"+r.address+"/bucket/caf%E9", nil) // The tests' signer cannot escape this key.
	r.check(err)
	r.read(r.client.Do(unsigned)).want(204, "")
	r.do("DELETE", "/bucket", "").want(204, "")
}
