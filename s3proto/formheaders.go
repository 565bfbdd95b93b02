package s3proto

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"hash"
	"io"
	"strings"

	sha256 "github.com/minio/sha256-simd"
)

// checkHeaders refuses an HTTP header that states a setting, unless a field says the same. The
// form's policy does not cover headers, so such a one can be neither obeyed nor ignored.
func (f *Form) checkHeaders() error {
	for key, value := range f.req.Headers() {
		name := string(key)
		field := f.fields[name]
		if name == HeaderACL.String() && field == "" {
			field = f.fields["acl"]
		}
		switch {
		case len(value) == 0 || field == string(value):
		case isCondition(name) && field == "":
			f.conditions = append(f.conditions, [2]string{name, string(value)})
		case isCondition(name) || statesSetting(name):
			return ErrInvalidArgument.WithMessagef("In a POST upload, %s must be a form field and not a header.", name)
		}
	}
	return nil
}

// isCondition is true of the headers that can only stop an upload, which need no policy.
func isCondition(name string) bool { return name == "if-match" || name == "if-none-match" }

// statesSetting is false for the x-amz-* headers that HTTP libraries and proxies add.
func statesSetting(name string) bool {
	h, known := headersByName[name]
	if !known {
		return strings.HasPrefix(name, metaPrefix) || strings.HasPrefix(name, "x-amz-checksum-") || strings.HasPrefix(name, "x-amz-if-")
	}
	return strings.HasPrefix(name, amzPrefix) && h != HeaderAmzDate && h != HeaderContentSHA256 && h != HeaderRequestPayer
}

// formDigest is a digest that an HTTP header gives for the whole body of a form.
type formDigest struct {
	hash.Hash
	want     []byte
	mismatch *Error
}

// hashBody makes the form's source feed the digests that the headers give.
func (f *Form) hashBody() error {
	if text := f.req.Header(HeaderContentMD5); text != nil {
		want, err := base64.StdEncoding.AppendDecode(nil, text)
		if err != nil || len(want) != md5.Size {
			return ErrInvalidDigest
		}
		f.digests = append(f.digests, formDigest{md5.New(), want, ErrBadDigest})
	}
	// No header signs a form, so only a digest means anything here, and nothing selects aws-chunked.
	var want [sha256.Size]byte
	if decodeDigest(&want, f.req.Header(HeaderContentSHA256)) && !f.req.conn.config.Lenient {
		f.digests = append(f.digests, formDigest{sha256.New(), want[:], ErrXAmzContentSHA256Mismatch})
	}
	for _, d := range f.digests {
		f.source.src = io.TeeReader(f.source.src, d)
	}
	return nil
}

// checkDigests reads what follows the form's last boundary, which the digests cover too.
func (f *Form) checkDigests() error {
	if len(f.digests) == 0 {
		return nil
	}
	if _, err := io.Copy(io.Discard, &f.source); err != nil {
		return err
	}
	for _, d := range f.digests {
		if !bytes.Equal(d.Sum(nil), d.want) {
			return d.mismatch
		}
	}
	return nil
}
