package api

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
)

func newGuarded(t *testing.T) *tenants {
	return newVault(newTenantsWith(t, func(s *Server) { s.AllowSSECOverHTTP = true }))
}

func when(action, operator, key, value string) string {
	return fmt.Sprintf(`"Action":%q,"Condition":{%q:{%q:%q}}`, action, operator, key, value)
}

// deny opens /vault to everyone, but for one Deny.
func (w *tenants) deny(what string) {
	w.t.Helper()
	w.setPolicy("vault", toAll("Allow", `"Action":"*"`), toAll("Deny", what))
}

func (w *tenants) dropPolicy() { w.root.do("DELETE", "/vault?policy", "").want(204, "") }

// state describes all that a key of /vault has.
func (w *tenants) state(key string) string {
	h := w.root.do("HEAD", "/vault/"+key, "").header
	return fmt.Sprint(w.root.do("GET", "/vault?versions&prefix="+key, "").body,
		h.Get("X-Amz-Tagging-Count"), h.Get("X-Amz-Object-Lock-Mode"), h.Get("X-Amz-Object-Lock-Legal-Hold"))
}

// writeGuard is a Deny that tells objects with some traits from plain ones.
type writeGuard struct {
	traits traitsOf
	deny   string
	// requires says that it stops the plain ones. Otherwise it stops those with the traits.
	requires bool
}

func writeGuards() (guards []writeGuard) {
	red, retained := traitsOf{red: true}, traitsOf{retained: true}
	for _, fact := range []struct {
		traits           traitsOf
		kind, key, value string
	}{
		{red, "String", "s3:RequestObjectTag/colour", "red"},
		{retained, "String", "s3:object-lock-mode", "GOVERNANCE"},
		{retained, "Numeric", "s3:object-lock-remaining-retention-days", "10"},
		{traitsOf{managed: true}, "String", "s3:x-amz-server-side-encryption", "AES256"},
		{traitsOf{customer: true}, "String", "s3:x-amz-server-side-encryption-customer-algorithm", "AES256"},
	} {
		guards = append(guards,
			writeGuard{fact.traits, when("s3:Put*", fact.kind+"Equals", fact.key, fact.value), false},
			writeGuard{fact.traits, when("s3:PutObject", fact.kind+"NotEquals", fact.key, fact.value), true})
	}
	return append(guards,
		writeGuard{red, `"Action":["s3:PutObjectTagging","s3:PutObjectVersionTagging"]`, false},
		writeGuard{retained, `"Action":"s3:PutObjectRetention"`, false},
		writeGuard{traitsOf{held: true}, `"Action":"s3:PutObjectLegalHold"`, false})
}

// callerGuards are Denies of an action that stop the tests' requests, each with one that does not.
func callerGuards(action string) [][2]string {
	return [][2]string{
		{fmt.Sprintf(`"Action":%q`, action), `"Action":"s3:RestoreObject"`},
		{when(action, "IpAddress", "aws:SourceIp", "127.0.0.1"), when(action, "IpAddress", "aws:SourceIp", "192.0.2.1")},
		{when(action, "Bool", "aws:SecureTransport", "false"), when(action, "Bool", "aws:SecureTransport", "true")},
		{when(action, "StringNotEquals", "aws:username", "bob"), when(action, "StringEquals", "aws:username", "bob")},
		{when(action, "StringEquals", "s3:ExistingObjectTag/colour", "red"), when(action, "StringEquals", "s3:ExistingObjectTag/colour", "blue")},
	}
}

func TestEveryRouteToAWriteMeetsEveryGuard(t *testing.T) {
	w, count := newGuarded(t), 0
	try := func(route writeRoute, o traitsOf, overRed bool, deny string, stopped bool) {
		count++
		key := fmt.Sprintf("key-%04d", count)
		if overRed {
			w.root.do("PUT", "/vault/"+key, "old", "X-Amz-Tagging", "colour=red").want(200, "")
		}
		attempt := route.prepare(w, key, o)
		before := w.state(key)
		w.deny(deny)
		a := attempt()
		w.dropPolicy()
		if unchanged := w.state(key) == before; a.refused() != stopped || unchanged != stopped {
			t.Errorf("%s with %+v under a Deny of %s: got %d %.150q, unchanged: %v", route.name, o, deny, a.status, a.body, unchanged)
		}
	}
	for _, route := range writeRoutes() {
		for _, g := range writeGuards() {
			if !route.carries(g.traits) || route.amends && g.requires {
				continue
			}
			try(route, g.traits, false, g.deny, !g.requires)
			if !route.amends {
				try(route, traitsOf{}, false, g.deny, g.requires)
			}
		}
		if route.amends {
			continue
		}
		for _, g := range slices.Concat(callerGuards("s3:PutObject"), callerGuards("s3:PutOverwriteObject")) {
			try(route, traitsOf{}, true, g[0], true)
			try(route, traitsOf{}, true, g[1], false)
		}
		try(route, traitsOf{}, false, `"Action":"s3:PutOverwriteObject"`, false)
	}
}

func TestEveryRouteToAReadMeetsEveryGuard(t *testing.T) {
	w := newGuarded(t)
	const customer = "s3:x-amz-server-side-encryption-customer-algorithm"
	for _, o := range []traitsOf{{red: true}, {red: true, customer: true}} {
		id := w.root.do("PUT", "/vault/key", payload, o.headers()...).header.Get("X-Amz-Version-Id")
		for action, path := range map[string]string{"s3:GetObject": "/vault/key", "s3:GetObjectVersion": "/vault/key?versionId=" + id} {
			guards := append(callerGuards(action), [2]string{when(action, "Null", customer, fmt.Sprint(!o.customer)), when(action, "Null", customer, fmt.Sprint(o.customer))})
			for _, g := range guards {
				for i, status := range []int{403, 200} {
					w.deny(g[i])
					for name, read := range readRoutes() {
						if a := read(w.admin, path, o); a.status != status {
							t.Errorf("%s of %s under a Deny of %s: got %d %.150q", name, path, g[i], a.status, a.body)
						}
					}
				}
			}
			for only, suffix := range map[string]string{"CopyObject": "Tagging", "GetObjectAttributes": "Attributes"} {
				w.deny(fmt.Sprintf(`"Action":%q`, action+suffix))
				for name, read := range readRoutes() {
					a := read(w.admin, path, o)
					if (a.status == 403) != (name == only) || suffix == "Tagging" && a.header.Get("X-Amz-Tagging-Count") != "" {
						t.Errorf("%s of %s under a Deny of %s: got %d %v", name, path, action+suffix, a.status, a.header)
					}
				}
			}
		}
	}
}

func TestEveryRouteToARemovalMeetsEveryGuard(t *testing.T) {
	w, count := newGuarded(t), 0
	v := w.anonymous
	batch := func(key, rest string, headers ...string) answer {
		return v.do("POST", "/vault?delete", "<Delete><Object><Key>"+key+"</Key>"+rest+"</Object></Delete>", headers...)
	}
	bypass := []string{"X-Amz-Bypass-Governance-Retention", "true"}
	type route func(key, id string) answer
	ofVersion := []route{
		func(key, id string) answer { return v.do("DELETE", "/vault/"+key+"?versionId="+id, "", bypass...) },
		func(key, id string) answer { return batch(key, "<VersionId>"+id+"</VersionId>", bypass...) },
	}
	for action, routes := range map[string][]route{
		"s3:DeleteObject": {
			func(key, _ string) answer { return v.do("DELETE", "/vault/"+key, "") },
			func(key, _ string) answer { return batch(key, "") },
			func(key, _ string) answer { return v.replicate(key, "", nextSequence(), 1, traitsOf{}) },
		},
		"s3:DeleteObjectVersion": ofVersion,
		"s3:BypassGovernanceRetention": append(ofVersion, func(key, _ string) answer {
			return v.do("PUT", "/vault/"+key+"?retention", "<Retention/>", bypass...)
		}),
		"s3:DeleteObjectTagging": {
			func(key, _ string) answer { return v.do("DELETE", "/vault/"+key+"?tagging", "") },
			func(key, _ string) answer {
				return v.do("PUT", "/vault/"+key+"?tagging", "<Tagging><TagSet/></Tagging>")
			},
			func(key, _ string) answer {
				return v.do("PUT", "/vault/"+key, "", "X-Amz-Copy-Source", "/vault/"+key, "X-Amz-Tagging-Directive", "REPLACE")
			},
		},
	} {
		for n, remove := range routes {
			for _, g := range callerGuards(action) {
				count++
				key := fmt.Sprintf("key-%04d", count)
				id := w.root.do("PUT", "/vault/"+key, payload, traitsOf{red: true, retained: true}.headers()...).header.Get("X-Amz-Version-Id")
				before := w.state(key)
				for i, stopped := range []bool{true, false} {
					w.deny(g[i])
					if a := remove(key, id); a.refused() != stopped || (w.state(key) == before) != stopped {
						t.Errorf("route %d under a Deny of %s: got %d %.150q", n, g[i], a.status, a.body)
					}
				}
			}
		}
	}
}

func TestTheGuardsAreTriedOnEveryOperationThatReadsOrWritesData(t *testing.T) {
	var written []string
	for _, route := range writeRoutes() {
		written = append(written, route.operations...)
	}
	for _, op := range operations() {
		if op.is(stores|hasEffects) && !slices.Contains(written, op.name) {
			t.Errorf("no route writes by %s", op.name)
		}
		if (op.permission == readData || op.route.CopySource) && readRoutes()[op.name] == nil {
			t.Errorf("no route reads by %s", op.name)
		}
	}
}

// The tests of denials try each row's permissions, and those above the two that no row has.
func TestEveryActionThatAPolicyAcceptsIsAskedAbout(t *testing.T) {
	asked := []string{overwriteData.action, bypassRetention.action}
	for _, op := range operations() {
		asked = append(asked, op.action, op.onVersion, op.veto.action, op.veto.onVersion)
	}
	asked = slices.Compact(slices.Sorted(slices.Values(asked)))[1:] // The first is empty.
	if accepted := slices.Sorted(slices.Values(policy.Actions())); !slices.Equal(asked, accepted) {
		t.Errorf("operations ask about\n%v\nand policies accept\n%v", asked, accepted)
	}
}

func TestKeysOfListingsAndCopiesAreWhatTheRequestDoes(t *testing.T) {
	w := newGuarded(t)
	for _, list := range []string{"/vault?", "/vault?list-type=2&", "/vault?versions&"} {
		for deny, queries := range map[string][]string{
			when("s3:List*", "NumericGreaterThan", "s3:max-keys", "10"): {"max-keys=10", "max-keys=11", "max-keys=", "max-keys"},
			when("s3:List*", "StringEquals", "s3:max-keys", "11"):       {"max-keys=10", "max-keys=011"},
			when("s3:List*", "StringNotLike", "s3:prefix", "a/*"):       {"prefix=a/", "prefix=b/", "prefix=", "marker=a/"},
			when("s3:List*", "StringNotEquals", "s3:delimiter", "/"):    {"delimiter=/", "delimiter="},
		} {
			w.deny(deny)
			for i, query := range queries {
				w.anonymous.do("GET", list+query, "").wantUnless(i > 0)
			}
		}
	}
	w.deny(when("s3:PutObject", "StringEquals", "s3:x-amz-copy-source", "files/red"))
	part := "/vault/k?partNumber=1&uploadId=" + w.root.do("POST", "/vault/k?uploads", "").element("UploadId")
	for _, target := range []string{"/vault/k", part} {
		w.anonymous.do("PUT", target, "", "X-Amz-Copy-Source", "/files/r%65d").denied()
		w.anonymous.do("PUT", target, "", "X-Amz-Copy-Source", "/files/plain").want(200, "")
	}
	w.deny(when("s3:PutObject", "StringNotEquals", "s3:x-amz-metadata-directive", "COPY"))
	w.anonymous.do("PUT", "/vault/k", "1", "X-Amz-Metadata-Directive", "COPY").denied()
	w.anonymous.do("PUT", "/vault/k", "", "X-Amz-Metadata-Directive", "COPY", "X-Amz-Copy-Source", "/files/plain").want(200, "")
}

func TestAStrayVersionIDDoesNotChooseWhoseTagsAreJudged(t *testing.T) {
	w := newGuarded(t)
	w.root.do("PUT", "/vault/key", payload, "X-Amz-Tagging", "colour=red").want(200, "")
	upload := "/vault/key?versionId=null&uploadId=" + w.root.do("POST", "/vault/key?uploads", "").element("UploadId")
	w.deny(ifRed)
	w.anonymous.do("PUT", "/vault/key?versionId=null", "new").denied()
	w.anonymous.do("DELETE", upload, "").denied()
}

func TestACompletionThatMetARequirementSucceedsAgain(t *testing.T) {
	w := newGuarded(t)
	w.deny(when("s3:PutObject", "StringNotEquals", "s3:RequestObjectTag/colour", "red"))
	complete := w.anonymous.uploadInParts("key", traitsOf{red: true}, false)
	complete().want(200, "<ETag>")
	complete().want(200, "<ETag>")
}

func TestOnlyASignedMarkMakesAWriteAReplica(t *testing.T) {
	w, mark := newTenants(t), s3proto.HeaderSGReplica.String()
	w.setPolicy("files", toAll("Allow", `"Action":"*"`))
	status := func(key string) string {
		return w.root.do("HEAD", "/files/"+key, "").header.Get("X-Amz-Replication-Status")
	}
	w.root.do("PUT", "/files/signed", "1", mark, "true").want(200, "")
	w.anonymous.do("PUT", "/files/anonymous", "1", mark, "true").want(200, "")
	req := w.request("PUT", "/files/presigned", "1")
	clear(req.Header)
	req = signer.PreSignV4(*req, w.root.access, w.root.secret, "", defaultRegion, int64(time.Minute.Seconds()))
	req.Header.Set(mark, "true")
	w.read(w.client.Do(req)).want(200, "")
	const field = "--B\r\nContent-Disposition: form-data; name="
	form := field + "\"key\"\r\n\r\nform\r\n" + field + "\"file\"\r\n\r\n1\r\n--B--\r\n"
	w.anonymous.do("POST", "/files", form, "Content-Type", "multipart/form-data; boundary=B", mark, "true").want(204, "")
	for key, want := range map[string]string{"signed": "REPLICA", "anonymous": "", "presigned": "", "form": ""} {
		if got := status(key); got != want {
			t.Errorf("%s has the status %q", key, got)
		}
	}
	w.setPolicy("files", toAll("Allow", `"Action":"s3:PutObject"`))
	w.nobody.do("PUT", "/files/own", "1", mark, "true").denied()
}

func TestRequestsPastTheBoundsOfMatchingAreRefused(t *testing.T) {
	w := newTenants(t)
	resources := strings.Repeat(`,"arn:aws:s3:::files/*`+strings.Repeat("a?", 240)+`b*"`, 38)[1:]
	w.setPolicy("files", `{"Effect":"Deny","Principal":"*","Action":"s3:*Object","Resource":[`+resources+`]}`)
	w.anonymous.do("DELETE", "/files/"+strings.Repeat("a", 60_000), "").want(400, "KeyTooLong")
	w.root.do("PUT", "/files/new", "", "X-Amz-Copy-Source", "/files/"+strings.Repeat("a", 60_000)).want(400, "KeyTooLong")
	costly := strings.Repeat("<Object><Key>"+strings.Repeat("a", 1024)+"</Key></Object>", 100)
	w.root.do("POST", "/files?delete", "<Delete>"+costly+"<Object><Key>key</Key></Object></Delete>").want(200, "<Key>key</Key><Code>AccessDenied</Code><Message>Matching")
	w.root.do("GET", "/files/key", "").want(200, "secret data")
}
