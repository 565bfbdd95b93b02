package api

import (
	"fmt"
	"strings"
	"testing"

	"github.com/penstock/penstock/s3proto"
)

// attempt calls an operation on the key "key" of a bucket. A copy reads from source.
func (v visitor) attempt(op operation, bucket, source, uploadID, query string) answer {
	method := map[s3proto.Method]string{get: "GET", head: "HEAD", put: "PUT", post: "POST", del: "DELETE"}[op.route.Method]
	target := map[s3proto.Level]string{
		s3proto.LevelService: "/", s3proto.LevelBucket: "/" + bucket, s3proto.LevelObject: "/" + bucket + "/key",
	}[op.route.Level] + "?" + query
	var body string
	var headers []string
	for p := range s3proto.ParamPartNumber {
		switch {
		case !op.route.Subresources.Has(p):
		case p == s3proto.ParamUploadID && method == "PUT":
			target += "&partNumber=1&uploadId=" + uploadID
		case p == s3proto.ParamUploadID:
			target += "&uploadId=" + uploadID
		default:
			target += "&" + p.String()
		}
	}
	switch {
	case op.route.CopySource:
		headers = []string{"X-Amz-Copy-Source", source}
	case op.route.Subresources.Has(s3proto.ParamDelete):
		body = "<Delete><Object><Key>key</Key></Object></Delete>"
	case op.route == onBucket(post):
		headers = []string{"Content-Type", "multipart/form-data; boundary=B"}
		const field = "--B\r\nContent-Disposition: form-data; name="
		body = field + "\"key\"\r\n\r\nkey\r\n" + field + "\"file\"; filename=\"f\"\r\n\r\ndata\r\n--B--\r\n"
	}
	a := v.do(method, target, body, headers...)
	if method == "HEAD" && a.status == 403 { // Its answer has no body to carry the code.
		a.body = "<Code>AccessDenied</Code>"
	}
	return a
}

func (a answer) refused() bool { return strings.Contains(a.body, "<Code>AccessDenied</Code>") }

func TestEveryOperationIsDeniedWithoutItsPermission(t *testing.T) {
	w := newTenants(t)
	w.setPolicy("files", toAll("Allow", `"Action":"s3:GetObject"`))
	for i, op := range operations() {
		if op.route.Method == s3proto.MethodOptions {
			continue // Health checks and preflights are never signed.
		}
		bucket, uploadID := fmt.Sprint("bucket-", i), ""
		expect := func(when string, refused bool, query string, visitors ...visitor) {
			for _, v := range visitors {
				if a := v.attempt(op, bucket, "/files/key", uploadID, query); a.refused() != refused {
					t.Errorf("%s %s, %s: %s got %d %.200q", op.name, query, when, v.name, a.status, a.body)
				}
			}
		}
		if op.name == "AssumeRole" {
			expect("unsigned", true, "Action=AssumeRole", w.anonymous)
			continue
		}
		if op.access == anyTenant {
			expect("no group", true, "", w.anonymous, w.nobody, w.homebody)
			expect("group", false, "", w.admin)
			continue
		}
		w.root.do("PUT", "/"+bucket, "").want(200, "")
		w.root.do("PUT", "/"+bucket+"/key", "secret data").want(200, "")
		uploadID = w.root.do("POST", "/"+bucket+"/key?uploads", "").element("UploadId")
		action := op.action
		if op.route == onBucket(post) {
			action = "s3:PutObject"
		}
		strangers := []visitor{w.anonymous, w.nobody, w.homebody, w.rivalRoot, w.rivalAdmin}
		expect("no policy", true, "", strangers...)
		expect("no policy", true, "versionId=null", strangers...)
		w.setPolicy(bucket, toAll("Allow", fmt.Sprintf(`"NotAction":%q`, action)))
		expect("all else allowed", true, "", strangers...)
		if op.route.Level == s3proto.LevelObject {
			w.setPolicy(bucket, toAll("Allow", fmt.Sprintf(`"NotAction":%q`, op.on([]byte("null")))))
			expect("all else allowed", true, "versionId=null", strangers...)
		}
		w.setPolicy(bucket, toAll("Allow", `"Action":"*"`), toAll("Deny", fmt.Sprintf(`"Action":%q`, action)))
		expect("denied", true, "", append(strangers, w.admin)...)
		w.root.do("GET", "/"+bucket+"/key?acl", "").wantUnless(action == "s3:GetObjectAcl")
		w.setPolicy(bucket, toAll("Allow", fmt.Sprintf(`"Action":[%q,"s3:ListBucket"]`, action)))
		expect("allowed", false, "", w.nobody)
	}
}

// wantUnless wants a success, or if refusal is set a refusal.
func (a answer) wantUnless(refusal bool) {
	a.t.Helper()
	if refusal {
		a.denied()
	} else {
		a.want(200, "")
	}
}

func TestCopyingNeedsPermissionToReadTheSource(t *testing.T) {
	w := newTenants(t)
	w.rivalRoot.do("PUT", "/loot", "").want(200, "")
	uploadID := w.rivalRoot.do("POST", "/loot/key?uploads", "").element("UploadId")
	for _, op := range operations() {
		if !op.route.CopySource {
			continue
		}
		from := func(source string) answer { return w.rivalRoot.attempt(op, "loot", source, uploadID, "") }
		w.root.do("DELETE", "/files?policy", "").want(204, "")
		from("/files/key").denied()
		from("/files/key?versionId=null").denied()
		w.setPolicy("files", toAll("Allow", `"Action":"s3:GetObject"`))
		from("/files/key").want(200, "ETag")
		from("/files/key?versionId=null").denied()
		from("/files/absent").denied()
	}
}

func TestAnUploadIDIsNoUseUnderAnotherKeyOrBucket(t *testing.T) {
	w := newTenants(t)
	uploadID := w.root.do("POST", "/files/key?uploads", "").element("UploadId")
	w.rivalRoot.do("PUT", "/loot", "").want(200, "")
	for _, method := range []string{"GET", "PUT", "DELETE"} {
		query := "?uploadId=" + uploadID
		if method == "PUT" {
			query += "&partNumber=1"
		}
		w.rivalRoot.do(method, "/loot/key"+query, "").want(404, "NoSuchUpload")
	}
	w.homebody.do("PUT", "/files/homebody/key?partNumber=1&uploadId="+uploadID, "x").want(404, "NoSuchUpload")
}
