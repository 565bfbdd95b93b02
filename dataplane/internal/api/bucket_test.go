package api

import (
	"testing"

	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
)

func TestABucketIsCreatedWithItsTagsOrNotAtAll(t *testing.T) {
	w := newTenants(t)
	tagged := func(key, value string) string {
		return "<CreateBucketConfiguration><Tags><Tag><Key>" + key + "</Key><Value>" + value + "</Value></Tag></Tags></CreateBucketConfiguration>"
	}
	maker := w.admin.assume(`{"Statement":{"Effect":"Allow","Action":"s3:CreateBucket","Resource":"*"}}`)
	maker.do("PUT", "/bare", "<CreateBucketConfiguration><Tags/></CreateBucketConfiguration>").want(200, "")
	w.root.do("GET", "/bare?tagging", "").want(404, "NoSuchTagSet")

	maker.do("PUT", "/tagged", tagged("team", "a")).denied()
	w.admin.do("PUT", "/tagged", tagged(rules.BucketTag, "cold")).denied()
	w.root.do("PUT", "/tagged", tagged(rules.BucketTag, "cold")).want(400, "InvalidTag")
	w.root.do("PUT", "/tagged", tagged("", "a")).want(400, "InvalidTag")
	w.root.do("GET", "/tagged", "").want(404, "NoSuchBucket")

	w.admin.do("PUT", "/tagged", tagged("team", "a")).want(200, "")
	w.admin.do("PUT", "/tagged", tagged("team", "a")).want(200, "")
	w.admin.do("PUT", "/tagged", tagged("team", "b")).want(409, "BucketAlreadyOwnedByYou")
	w.root.do("GET", "/tagged?tagging", "").want(200, "<Key>team</Key><Value>a</Value>")
}

func TestEvenARefusalNamesTheBucketsRegion(t *testing.T) {
	w := newTenants(t)
	w.check(w.Accounts.CreateRegion("north"))
	w.root.do("PUT", "/far", "<CreateBucketConfiguration><LocationConstraint>north</LocationConstraint></CreateBucketConfiguration>").want(200, "")
	for v, status := range map[visitor]int{w.root: 200, w.anonymous: 403, {r: w.rig, access: "unknown", secret: "key"}: 403} {
		for _, method := range []string{"HEAD", "GET"} {
			a := v.do(method, "/far", "")
			if regions := a.header.Values("X-Amz-Bucket-Region"); a.status != status || len(regions) != 1 || regions[0] != "north" {
				t.Errorf("%s by %q: got %d in %q", method, v.name, a.status, regions)
			}
		}
	}
}
