package platform

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

// maxDocumentIDBytes is Elasticsearch's limit.
const maxDocumentIDBytes = 512

type searchDocument struct {
	Bucket    string            `json:"bucket"`
	Key       string            `json:"key"`
	VersionID string            `json:"versionId"`
	AccountID string            `json:"accountId"`
	SizeBytes int64             `json:"size"`
	MD5       string            `json:"md5"`
	Region    string            `json:"region"`
	Metadata  map[string]string `json:"metadata"`
	Tags      map[string]string `json:"tags"`
}

// linkIndex makes a version's document say what is true when it is sent, whatever the event was.
func (d *Dispatcher) linkIndex(l *link, accountID string) error {
	index, err := remote.NewIndex(l.endpoint.Endpoint)
	if err != nil {
		return err
	}
	l.close = index.Close
	l.send = func(ctx context.Context, it *item) error {
		var o object.Object
		b, err := d.find(it, &o)
		if err != nil && !errors.Is(err, object.ErrDeleteMarker) {
			return err
		}
		if b == nil {
			return index.Delete(ctx, documentID(&it.Entry))
		}
		document := searchDocument{
			Bucket: b.Name, Key: string(it.Key), AccountID: accountID, SizeBytes: o.SizeBytes,
			MD5: hex.EncodeToString(o.ETag.MD5[:]), Region: b.Region, Metadata: mapOf(o.Metadata), Tags: mapOf(o.Tags),
		}
		if o.Versioned {
			document.VersionID = o.VersionID().String()
		}
		text, err := json.Marshal(document)
		if err != nil {
			return err
		}
		return index.Put(ctx, documentID(&it.Entry), text)
	}
	return nil
}

func documentID(e *meta.Entry) string {
	id := fmt.Sprintf("%s_%s", e.Bucket, e.Key)
	if e.Versioned {
		id += "_" + e.VersionID().String()
	}
	if len(id) > maxDocumentIDBytes {
		return fmt.Sprintf("%s_%x", e.Bucket, sha256.Sum256([]byte(id)))
	}
	return id
}

// fieldName percent-encodes what an index would refuse, and keeps different names apart.
// Every dot goes: it opens an inner object, so even "a.b" is refused once there is an "a".
func fieldName(name string) string {
	if strings.TrimSpace(name) == "" {
		return cmp.Or(url.PathEscape(name), "%")
	}
	return strings.ReplaceAll(strings.ReplaceAll(name, "%", "%25"), ".", "%2E")
}

func mapOf(pairs meta.Pairs) map[string]string {
	m := map[string]string{}
	for name, value := range pairs.All() {
		m[fieldName(string(name))] = string(value)
	}
	return m
}
