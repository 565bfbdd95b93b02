package api

import (
	"io"
	"strings"
	"testing"
)

// interlude is an empty reader that does something when it is read.
type interlude func()

func (f interlude) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

const ifRed = `"Action":"s3:*","Condition":{"StringEquals":{"s3:ExistingObjectTag/colour":"red"}}`

func TestAWriteFailsIfTheTagsThatAdmittedItChange(t *testing.T) {
	w := newTenants(t)
	w.root.do("PUT", "/vault", "", "X-Amz-Bucket-Object-Lock-Enabled", "true").want(200, "")
	w.setPolicy("vault", toAll("Allow", ifRed))
	for query, body := range map[string]string{
		"": "new", "?tagging": tagging("green"), "?legal-hold": "<LegalHold><Status>ON</Status></LegalHold>", "?retention": "<Retention></Retention>",
	} {
		for colour, status := range map[string]int{"red": 200, "blue": 409} {
			w.root.do("PUT", "/vault/key", "old", "X-Amz-Tagging", "colour=red").want(200, "")
			retag := interlude(func() { w.root.do("PUT", "/vault/key?tagging", tagging(colour)) })
			w.nobody.stream("PUT", "/vault/key"+query, io.MultiReader(retag, strings.NewReader(body))).want(status, "")
			if status != 200 {
				w.root.do("GET", "/vault/key?tagging", "").want(200, "blue")
			}
		}
	}
}

func TestABatchDeleteIsJudgedByTheTagsOfEachVersion(t *testing.T) {
	w := newTenants(t)
	w.root.do("PUT", "/files?versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>").want(200, "")
	w.root.do("PUT", "/files/key", "new", "X-Amz-Tagging", "colour=red").want(200, "")
	w.setPolicy("files", toAll("Allow", ifRed))
	a := w.nobody.do("POST", "/files?delete", "<Delete><Object><Key>key</Key></Object><Object><Key>key</Key><VersionId>null</VersionId></Object></Delete>")
	a.want(200, "<Deleted><Key>key</Key><DeleteMarker>")
	a.want(200, "<VersionId>null</VersionId><Code>AccessDenied</Code>")
	w.root.do("GET", "/files/key?versionId=null", "").want(200, "secret data")
}
