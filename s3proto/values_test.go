package s3proto

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"testing"
	"time"
)

func TestRangeForms(t *testing.T) {
	for header, expected := range map[string]string{
		"bytes=2-4": "2 4", "bytes=2-": "2 -1", "bytes=-3": "-1 3", "bytes=-0": "-1 0", "bytes=9-99999999999999999999": "9 9223372036854775807",
		"bytes=4-2": "ignored", "bytes=-": "ignored", "bytes=0-1,3-4": "ignored", "lines=1-2": "ignored", "": "ignored",
	} {
		got := "ignored"
		if r, ok := ParseRange([]byte(header)); ok {
			got = fmt.Sprint(r.First, r.Last)
		}
		want(t, header+" "+got, header+" "+expected)
	}
	_, err := ParseCopySourceRange([]byte("bytes=2-"))
	wantErr(t, err, ErrInvalidArgument)
}

func TestCopySourceForms(t *testing.T) {
	for header, expected := range map[string]CopySource{
		"/b/a+b%20c": {"b", "a+b c", ""}, "b%2F%2Fk?versionId=v": {"b", "/k", "v"}, "b/k%3FversionId=v": {"b", "k?versionId=v", ""},
		"b/what?": {"b", "what?", ""}, "b": {}, "b/": {}, "b/%zz": {}, "b/%ff": {}, "b/k?versionId=": {},
	} {
		got, err := ParseCopySource([]byte(header))
		want(t, got, expected)
		want(t, err != nil, expected == CopySource{})
	}
}

func TestHTTPTimeForms(t *testing.T) {
	for _, s := range []string{"Sun, 06 Nov 1994 08:49:37 GMT", "Sun, 06 Nov 1994 08:49:37 +0000", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"} {
		got, _ := ParseHTTPTime([]byte(s))
		want(t, got.Unix(), 784111777)
	}
}

func FuzzSmallParsers(f *testing.F) {
	for _, s := range []string{"bytes=1-2", "20240229T235959Z", "20230229T000000Z", "Sun, 06 Nov 1994 08:49:37 GMT", "b/%41?versionId=1", "9223372036854775807"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		b := []byte(s)
		if r, ok := ParseRange(b); ok {
			want(t, r.First >= 0 && (r.Last < 0 || r.First <= r.Last) || r.First < 0 && r.Last >= 0, true)
		}
		n, ok := ParseUint(b)
		theirN, err := strconv.ParseUint(s, 10, 63)
		want(t, ok == (err == nil) && (!ok || uint64(n) == theirN), true)
		if stamp, ok := parseTimestamp(b); ok {
			want(t, stamp.Format(timestampLayout), s)
		}
		if theirs, err := time.Parse(http.TimeFormat, s); err == nil {
			ours, _ := ParseHTTPTime(b)
			want(t, ours.Equal(theirs), true)
		}
		decoded, ok := appendUnescaped(nil, b, ' ')
		theirs, err := url.QueryUnescape(s)
		want(t, ok == (err == nil) && (!ok || string(decoded) == theirs), true)
		source, err := ParseCopySource(b)
		want(t, err == nil, source.Bucket != "" && source.Key != "")
	})
}
