package test

import (
	"testing"

	"github.com/penstock/penstock/test/internal/wire"
)

func TestUnsupportedFeaturesAreRefusedNotIgnored(t *testing.T) {
	b, old := sharedBucket(t), []byte("old")
	b.put("k", old)
	put := func(h header) wire.Response { return b.do("PUT", "k", request{Body: []byte("new"), Header: h}) }
	put(header{"x-amz-website-redirect-location": "/other"}).WantError(t, 501, "XNotImplemented")
	for name, value := range (header{"x-amz-acl": "public-read", "x-amz-grant-read": `id="1"`, "x-amz-server-side-encryption": "aws:kms"}) {
		put(header{name: value}).WantError(t, 501, "NotImplemented", "XNotImplemented")
	}
	for _, subresource := range []string{"website", "accelerate", "analytics", "inventory", "metrics"} {
		for _, method := range []string{"GET", "PUT", "DELETE"} {
			b.do(method, "", request{Query: subresource}).WantError(t, 501, "NotImplemented")
		}
	}
	b.do("GET", "k", request{Query: "torrent"}).WantError(t, 501, "NotImplemented")
	b.wantObject("k", old)
}

func TestCannedACLsThatGrantNothingAreAccepted(t *testing.T) {
	b := sharedBucket(t)
	for _, acl := range []string{"private", "bucket-owner-full-control"} {
		b.do("PUT", acl, request{Body: []byte(acl), Header: header{"x-amz-acl": acl}}).Want(t, 200)
		b.wantObject(acl, []byte(acl))
	}
}
