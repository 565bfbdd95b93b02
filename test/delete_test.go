package test

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"
)

type deleteResult struct {
	Deleted []string `xml:"Deleted>Key"`
	Failed  []string `xml:"Error>Key"`
}

func deleteDocument(keys ...string) string {
	return "<Delete><Object><Key>" + strings.Join(keys, "</Key></Object><Object><Key>") + "</Key></Object></Delete>"
}

func TestDeleteObjectIsIdempotent(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", []byte("x"))
	for range 2 {
		b.do("DELETE", "k", request{}).Want(t, 204)
		b.wantAbsent("k")
		b.do("HEAD", "k", request{}).Want(t, 404)
	}
}

func TestDeleteObjectsTakesWhatClientsSend(t *testing.T) {
	b := sharedBucket(t)
	document := deleteDocument("a&amp;b", "never-there")
	for name, r := range map[string]request{
		"no namespace":    checkedBody("delete", document),
		"namespace":       checkedBody("delete", strings.Replace(document, "<Delete>", `<Delete xmlns="http://s3.amazonaws.com/doc/2006-03-01/">`, 1)),
		"byte-order mark": checkedBody("delete", "\ufeff"+xml.Header+document),
		"CRC32 alone":     {Query: "delete", Body: []byte(document), Header: header{"x-amz-checksum-crc32": checksumOf("crc32", []byte(document))}},
	} {
		t.Run(name, func(t *testing.T) {
			b := b.in(t)
			b.put("a&b", []byte("x"))
			var result deleteResult
			b.do("POST", "", r).Want(t, 200).Decode(t, &result)
			slices.Sort(result.Deleted)
			wantList(t, "deleted", result.Deleted, "a&b", "never-there")
			b.wantAbsent("a&b")
		})
	}
}

func TestQuietDeleteListsNothing(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", nil)
	var result deleteResult
	b.do("POST", "", checkedBody("delete", "<Delete><Quiet>true</Quiet><Object><Key>k</Key></Object></Delete>")).Want(t, 200).Decode(t, &result)
	wantList(t, "entries", append(result.Deleted, result.Failed...))
	b.wantAbsent("k")
}

func TestRefusedDeleteObjectsDeletesNothing(t *testing.T) {
	b := sharedBucket(t)
	b.put("k", nil)
	wrong := checkedBody("delete", deleteDocument("other"))
	wrong.Body = []byte(deleteDocument("k"))
	b.do("POST", "", wrong).WantError(t, 400, "BadDigest")
	b.do("POST", "", request{Query: "delete", Body: wrong.Body}).WantError(t, 400, "InvalidRequest", "MissingContentMD5")
	b.do("POST", "", checkedBody("delete", "<Delete><Object><Key>k</Key></Object>")).WantError(t, 400, "MalformedXML")
	b.do("POST", "", checkedBody("delete", deleteDocument(slices.Repeat([]string{"k"}, 1001)...))).WantError(t, 400, "MalformedXML")
	b.wantObject("k", nil)
}
