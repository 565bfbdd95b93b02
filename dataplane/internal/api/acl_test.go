package api

import "testing"

func TestPublicReadIsAcceptedOnlyWhereAnyoneMayReadAlready(t *testing.T) {
	w := newTenants(t)
	put := func(key string, headers ...string) answer {
		return w.root.do("PUT", "/files/"+key, "1", append(headers, "X-Amz-Acl", "public-read")...)
	}
	allow := func(folder, rest string) string {
		return `{"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"arn:aws:s3:::files/` + folder + `/*"` + rest + `}`
	}
	w.setPolicy("files", allow("open", ""), allow("near", `,"Condition":{"IpAddress":{"aws:SourceIp":"127.0.0.1"}}`),
		allow("red", `,"Condition":{"StringEquals":{"s3:ExistingObjectTag/colour":"red"}}`))
	put("open/a").want(200, "")
	put("red/a", "X-Amz-Tagging", "colour=red").want(200, "")
	w.root.do("PUT", "/files/red/a?acl", "", "X-Amz-Acl", "public-read").want(200, "")
	for _, key := range []string{"key", "near/a", "red/a"} {
		put(key).want(501, "NotImplemented")
	}
	w.root.do("PUT", "/files/open/a", "1", "X-Amz-Acl", "public-read-write").want(501, "NotImplemented")
	w.block("RestrictPublicBuckets").want(200, "")
	put("open/a").want(501, "NotImplemented")
	w.block("BlockPublicAcls").want(200, "")
	put("open/a").denied()
}
