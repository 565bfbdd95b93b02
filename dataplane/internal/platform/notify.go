package platform

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/penstock/penstock/dataplane/internal/remote"
	"github.com/penstock/penstock/meta"
)

// usualEventBytes lets most events be built without growing.
const usualEventBytes = 768

// eventName returns an event's name without "s3:". Writing tags announces the object again.
func eventName(event meta.Event) string {
	return [meta.EventSilent + 1]string{
		meta.EventPut: "ObjectCreated:Put", meta.EventTags: "ObjectCreated:Put", meta.EventPost: "ObjectCreated:Post",
		meta.EventCopy: "ObjectCreated:Copy", meta.EventComplete: "ObjectCreated:CompleteMultipartUpload",
		meta.EventDelete: "ObjectRemoved:Delete", meta.EventMarker: "ObjectRemoved:DeleteMarkerCreated",
		meta.EventRestore: "ObjectRestore:Post",
	}[event]
}

func linkTopic(l *link, kind remote.Kind, accountID string) error {
	publisher, err := remote.NewPublisher(l.endpoint.Endpoint)
	if err != nil {
		return err
	}
	l.close, l.groupSize = publisher.Close, max(1, l.endpoint.EventsPerRequest)
	if kind == remote.KindKafka {
		l.lanes = kafkaLanes
	}
	l.send = func(ctx context.Context, it *item) error {
		return publisher.Publish(ctx, remote.Message{Key: fmt.Appendf(nil, "%s/%s", it.Bucket, it.Key), Body: eventMessage(accountID, it)})
	}
	l.sendGroup = func(ctx context.Context, items []*item) error {
		return publisher.Publish(ctx, remote.Message{Body: eventMessage(accountID, items...)})
	}
	return nil
}

// eventMessage returns Amazon's event message, with StorageGRID's differences.
func eventMessage(accountID string, items ...*item) []byte {
	body := append(make([]byte, 0, len(items)*usualEventBytes), `{"Records":[`...)
	for i, it := range items {
		if i > 0 {
			body = append(body, ',')
		}
		body = appendRecord(body, it, accountID)
	}
	return append(body, `]}`...)
}

func appendRecord(dst []byte, it *item, accountID string) []byte {
	dst = append(dst, `{"eventVersion":"2.0","eventSource":"sgws:s3","eventTime":"`...)
	dst = time.UnixMilli(it.TimeMillis).UTC().AppendFormat(dst, "2006-01-02T15:04:05.000Z")
	dst = append(append(dst, `","eventName":"`...), eventName(it.Event)...)
	dst = appendText(append(dst, `","userIdentity":{"principalId":"`...), it.Principal)
	dst = appendText(append(dst, `"},"requestParameters":{"sourceIPAddress":"`...), it.Address)
	dst = appendText(append(dst, `"},"responseElements":{"x-amz-request-id":"`...), it.RequestID)
	dst = appendText(append(dst, `"},"s3":{"s3SchemaVersion":"1.0","configurationId":"`...), it.Rule)
	dst = appendText(append(dst, `","bucket":{"name":"`...), it.Bucket)
	dst = append(append(dst, `","ownerIdentity":{"principalId":"`...), accountID...)
	dst = appendText(append(dst, `"},"arn":"urn:sgws:s3:::`...), it.Bucket)
	dst = append(append(dst, `"},"object":{"key":"`...), strings.ReplaceAll(url.QueryEscape(string(it.Key)), "%2F", "/")...)
	if it.Event != meta.EventDelete && it.Event != meta.EventMarker {
		dst = strconv.AppendInt(append(dst, `","size":`...), it.SizeBytes, 10)
		dst = it.ETag.Append(append(dst, `,"eTag":"`...))
	}
	if it.Versioned {
		dst = it.VersionID().Append(append(dst, `","versionId":"`...))
	}
	dst = append(dst, `","sequencer":"`...)
	var stamp [8]byte
	binary.BigEndian.PutUint64(stamp[:], it.stamp)
	for _, b := range stamp {
		dst = append(dst, hexDigits[b>>4], hexDigits[b&15])
	}
	return append(dst, `"}}}`...)
}

const hexDigits = "0123456789ABCDEF"

// appendText appends the inside of a JSON string.
func appendText(dst, text []byte) []byte {
	for _, r := range string(text) {
		if r < ' ' || r == '"' || r == '\\' {
			dst = append(dst, '\\', 'u', '0', '0', hexDigits[r>>4], hexDigits[r&15])
		} else {
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}
