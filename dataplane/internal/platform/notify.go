package platform

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/url"
	"slices"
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
	l.close = publisher.Close
	if kind == remote.KindKafka {
		l.batch = func(ctx context.Context, items []item) bool {
			publishAll(ctx, publisher, items, accountID)
			return false
		}
	} else if size := l.endpoint.EventsPerRequest; size > 1 {
		l.batch = func(ctx context.Context, items []item) bool {
			return publishGroups(ctx, publisher, items, size, accountID) != nil
		}
	} else if kind == remote.KindWebhook {
		pipeline, err := remote.NewPipeline(l.endpoint.Endpoint)
		if err != nil {
			return err
		}
		l.close = func() { pipeline.Close(); publisher.Close() }
		l.burst = func(ctx context.Context, items []*item) int {
			return pipeline.Send(ctx, len(items), func(dst []byte, i int) []byte {
				return appendEvent(slices.Grow(dst, usualEventBytes), items[i], accountID)
			})
		}
	}
	l.send = func(ctx context.Context, it *item) error {
		body := appendEvent(make([]byte, 0, usualEventBytes), it, accountID)
		_, err := publisher.Publish(ctx, []remote.Message{{Body: body}})
		return err
	}
	return nil
}

func publishAll(ctx context.Context, publisher remote.Publisher, items []item, accountID string) {
	var messages []remote.Message
	for i := range items {
		if it := &items[i]; !it.done && it.Event != meta.EventSilent {
			key := fmt.Appendf(nil, "%s/%s", it.Bucket, it.Key)
			messages = append(messages, remote.Message{Key: key, Body: appendEvent(make([]byte, 0, usualEventBytes), it, accountID)})
		}
	}
	var delivered int
	var err error
	if len(messages) > 0 {
		delivered, err = publisher.Publish(ctx, messages)
	}
	for i := range items {
		switch it := &items[i]; {
		case it.done || it.Event == meta.EventSilent:
			it.done = true
		case delivered > 0:
			it.done = true
			delivered--
		default:
			it.finish(err)
			return
		}
	}
}

// publishGroups sends several records in each message. Its error does not say
// which of them is at fault, so the rest is for sending one by one.
func publishGroups(ctx context.Context, publisher remote.Publisher, items []item, size int, accountID string) error {
	end := time.Now().Add(roundTime)
	body := make([]byte, 0, min(size, len(items))*usualEventBytes)
	for group := range slices.Chunk(items, size) {
		body = append(body[:0], messageStart...)
		for i := range group {
			if it := &group[i]; !it.done && it.Event != meta.EventSilent {
				body = append(appendRecord(body, it, accountID), ',')
			}
		}
		if len(body) > len(messageStart) {
			if _, err := publisher.Publish(ctx, []remote.Message{{Body: append(body[:len(body)-1], messageEnd...)}}); err != nil {
				return err
			}
		}
		for i := range group {
			group[i].done = true
		}
		if time.Now().After(end) {
			break
		}
	}
	return nil
}

const messageStart, messageEnd = `{"Records":[`, `]}`

// appendEvent appends Amazon's event message, with StorageGRID's differences.
func appendEvent(dst []byte, it *item, accountID string) []byte {
	return append(appendRecord(append(dst, messageStart...), it, accountID), messageEnd...)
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
