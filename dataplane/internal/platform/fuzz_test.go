package platform

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

func FuzzDocuments(f *testing.F) {
	f.Add(`<NotificationConfiguration><TopicConfiguration><Topic>u</Topic><Event>s3:ObjectCreated:*</Event><Filter><S3Key><FilterRule><Name>Prefix</Name><Value>a</Value></FilterRule></S3Key></Filter></TopicConfiguration></NotificationConfiguration>`)
	f.Add(`<ReplicationConfiguration><Rule><Status>Enabled</Status><Prefix/><Destination><Bucket>u</Bucket></Destination></Rule></ReplicationConfiguration>`)
	f.Add(`<MetadataNotificationConfiguration><Rule><Status>Disabled</Status><Destination><Urn>u</Urn></Destination></Rule></MetadataNotificationConfiguration>`)
	f.Fuzz(func(t *testing.T, text string) {
		for kind := meta.NotificationDocument; kind <= meta.SearchDocument; kind++ {
			document, again := NewDocument(kind), NewDocument(kind)
			if s3proto.DecodeXML([]byte(text), MaxElements, document) != nil {
				continue
			}
			rules, err := checkedRules(document)
			if err != nil {
				continue
			}
			stored, err := xml.Marshal(document)
			err = errors.Join(err, xml.Unmarshal(stored, again))
			if reread, err2 := checkedRules(again); err != nil || err2 != nil || !slices.Equal(rules, reread) {
				t.Fatalf("%s reads back as %v, not %v: %v, %v", stored, reread, rules, err, err2)
			}
		}
	})
}

func FuzzEntriesBecomeValidJSON(f *testing.F) {
	f.Add((&meta.Entry{Key: []byte("a\"\\\n\xff"), Rule: []byte("\"\x00é"), Versioned: true, Sequence: 7}).Append(nil))
	f.Fuzz(func(t *testing.T, record []byte) {
		var it item
		if it.Decode(record) == nil && !json.Valid(eventMessage("1", &it)) {
			t.Fatalf("%s", eventMessage("1", &it))
		}
	})
}

func FuzzAReplicaNeedsItsDigest(f *testing.F) {
	seed, _ := json.Marshal(preamble{Record: new(meta.Object).Append(nil), HasData: true})
	f.Add(seed)
	f.Fuzz(func(t *testing.T, text []byte) {
		body := append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...)
		if req, err := ReadReplica(bytes.NewReader(body), fmt.Appendf(nil, "%x", sha256.Sum256(text))); err == nil && !fitsHeaders(&req.Version.Attributes) {
			t.Fatal("took attributes that break a header")
		}
		if _, err := ReadReplica(bytes.NewReader(body), fmt.Appendf(nil, "%x", sha256.Sum256(body))); err == nil {
			t.Fatal("took another body's digest")
		}
	})
}
