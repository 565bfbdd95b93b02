package object

import (
	"bytes"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/penstock/penstock/meta"
)

// The limits of the S3 contract.
const (
	MaxObjectBytes   = 5 << 40
	MinPartBytes     = 5 << 20
	MaxPartBytes     = 5 << 30
	MaxParts         = 10_000
	MaxKeyBytes      = 1024
	MaxMetadataBytes = 24 << 10
	// MaxEntries bounds a page of objects, uploads or parts, and a batch delete.
	MaxEntries = 1000
	// UploadLifetime is how long an upload may stay unfinished.
	UploadLifetime = 15 * 24 * time.Hour

	maxTags          = 10
	maxTagKeyRunes   = 128
	maxTagValueRunes = 256
	maxOwnedBuckets  = 5000
	maxBuckets       = 100_000
	minNameBytes     = 3
	maxNameBytes     = 63
)

func checkBucketName(name string) error {
	if len(name) < minNameBytes || len(name) > maxNameBytes {
		return refuse(ErrInvalidBucketName, "a bucket name has %d to %d characters", minNameBytes, maxNameBytes)
	}
	for label := range strings.SplitSeq(name, ".") {
		if strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
			return refuse(ErrInvalidBucketName, "a bucket name has only lower-case letters, digits, hyphens and periods")
		}
		if label == "" || label[0] == '-' || label[len(label)-1] == '-' {
			return refuse(ErrInvalidBucketName, "each label of a bucket name starts and ends with a letter or a digit")
		}
	}
	if strings.Count(name, ".") == 3 && strings.Trim(name, "0123456789.") == "" {
		return refuse(ErrInvalidBucketName, "a bucket name must not look like an IP address")
	}
	return nil
}

func checkKey(key []byte) error {
	switch {
	case len(key) == 0:
		return refuse(ErrInvalidArgument, "the key is empty")
	case len(key) > MaxKeyBytes:
		return withFields(ErrKeyTooLong, "Size", len(key), "MaxSizeAllowed", MaxKeyBytes)
	}
	return nil
}

func checkAttributes(a *meta.Attributes) error {
	sizeBytes := 0
	for name, value := range a.Metadata.All() {
		sizeBytes += len(name) + len(value)
	}
	if sizeBytes > MaxMetadataBytes {
		return withFields(ErrMetadataTooLarge, "Size", sizeBytes, "MaxSizeAllowed", MaxMetadataBytes)
	}
	return checkTags(a.Tags)
}

func checkTags(tags meta.Pairs) error {
	keys := make([][]byte, 0, maxTags)
	for key, value := range tags.All() {
		switch {
		case len(keys) == maxTags:
			return refuse(ErrInvalidTag, "an object has at most %d tags", maxTags)
		case !utf8.Valid(key) || !utf8.Valid(value):
			return refuse(ErrInvalidTag, "a tag is not valid UTF-8")
		case len(key) == 0 || utf8.RuneCount(key) > maxTagKeyRunes:
			return refuse(ErrInvalidTag, "a tag's key has 1 to %d characters", maxTagKeyRunes)
		case utf8.RuneCount(value) > maxTagValueRunes:
			return refuse(ErrInvalidTag, "a tag's value has at most %d characters", maxTagValueRunes)
		}
		for _, earlier := range keys {
			if bytes.Equal(earlier, key) {
				return refuse(ErrInvalidTag, "the tag key %q is given twice", string(key))
			}
		}
		keys = append(keys, key)
	}
	return nil
}

// AddMetadata appends an item of user metadata, given without "x-amz-meta-".
// It puts the name in lower case, and joins the values of a repeated name with
// commas.
func AddMetadata(metadata meta.Pairs, name, value []byte) meta.Pairs {
	lower := make([]byte, 0, 128)
	for _, c := range name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		lower = append(lower, c)
	}
	repeated := false
	for n := range metadata.All() {
		repeated = repeated || bytes.Equal(n, lower)
	}
	if !repeated {
		return metadata.Add(lower, value)
	}
	var joined meta.Pairs
	for n, v := range metadata.All() {
		if bytes.Equal(n, lower) {
			v = append(append(bytes.Clone(v), ','), value...)
		}
		joined = joined.Add(n, v)
	}
	return joined
}
