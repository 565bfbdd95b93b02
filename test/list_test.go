package test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/penstock/penstock/test/internal/harness"
	"github.com/penstock/penstock/test/internal/wire"
)

type listing struct {
	Keys                              []string `xml:"Contents>Key"`
	Sizes                             []int    `xml:"Contents>Size"`
	ETags                             []string `xml:"Contents>ETag"`
	Prefixes                          []string `xml:"CommonPrefixes>Prefix"`
	IsTruncated                       bool
	KeyCount                          int
	NextMarker, NextContinuationToken string
}

func (b bucket) list(query string) (page listing) {
	b.t.Helper()
	b.do("GET", "", request{Query: query}).Want(b.t, 200).Decode(b.t, &page)
	return page
}

func TestListingsFilterAndGroup(t *testing.T) {
	b := sharedBucket(t)
	for _, key := range []string{"z", "a/2", "a/1", "a/b/3", "a0", "B", "é"} {
		b.put(key, []byte("xy"))
	}
	for _, c := range []struct{ query, keys, prefixes string }{
		{"prefix=", "B a/1 a/2 a/b/3 a0 z é", ""},
		{"delimiter=%2F", "B a0 z é", "a/"},
		{"prefix=a%2F&delimiter=%2F", "a/1 a/2", "a/b/"},
		{"prefix=a&delimiter=%2Fb", "a/1 a/2 a0", "a/b"},
		{"prefix=none", "", ""},
		{"max-keys=0", "", ""},
	} {
		for _, query := range []string{c.query, "list-type=2&" + c.query} {
			page := b.list(query)
			wantList(t, query+" keys", page.Keys, strings.Fields(c.keys)...)
			wantList(t, query+" prefixes", page.Prefixes, strings.Fields(c.prefixes)...)
		}
	}
	wantList(t, "after a marker", b.list("marker=a0").Keys, "z", "é")
	wantList(t, "after a start", b.list("list-type=2&start-after=a0").Keys, "z", "é")
	wantEqual(t, "KeyCount", b.list("list-type=2&delimiter=%2F").KeyCount, 5)
	wantList(t, "sizes", b.list("prefix=z").Sizes, 2)
	wantList(t, "ETags", b.list("prefix=z").ETags, etagOf([]byte("xy")))
	for _, query := range []string{"max-keys=-1", "max-keys=many", "encoding-type=rot13"} {
		b.do("GET", "", request{Query: query}).WantError(t, 400, "InvalidArgument")
	}
}

func TestPagesRepeatAndSkipNothing(t *testing.T) {
	b := sharedBucket(t)
	for _, key := range []string{"a", "b/1", "b/2", "c", "d/1", "d/2"} {
		b.put(key, nil)
	}
	for first, next := range map[string]func(listing) string{
		"delimiter=%2F&max-keys=1":             func(p listing) string { return "&marker=" + wire.Escape(p.NextMarker) },
		"delimiter=%2F&max-keys=1&list-type=2": func(p listing) string { return "&continuation-token=" + wire.Escape(p.NextContinuationToken) },
	} {
		query := first
		for _, want := range []string{"a", "b/", "c", "d/"} {
			page := b.list(query)
			wantList(t, query, append(page.Keys, page.Prefixes...), want)
			wantEqual(t, query+" truncated", page.IsTruncated, want != "d/")
			query = first + next(page)
		}
	}
}

func TestAPageHoldsAThousandKeys(t *testing.T) {
	b := sharedBucket(t)
	conns := make([]*wire.Conn, 13)
	for i := range conns {
		conns[i] = b.Dial(t)
	}
	for n := 0; n < 1001; n += len(conns) {
		for i, conn := range conns {
			head, _ := b.encode("PUT", fmt.Sprintf("%04d", n+i), request{})
			conn.Send(t, head)
		}
		for _, conn := range conns {
			conn.Receive(t, "PUT").Want(t, 200)
		}
	}
	var page listing
	for _, query := range []string{"", "list-type=2", "list-type=2&max-keys=5000"} {
		page = b.list(query)
		wantEqual(t, query+" length", len(page.Keys), 1000)
		wantEqual(t, query+" truncated", page.IsTruncated, true)
	}
	b.do("POST", "", checkedBody("delete", deleteDocument(page.Keys...))).Want(t, 200)
	wantList(t, "keys left", b.list("").Keys, "1000")
}

func TestKeysAreNeverCleaned(t *testing.T) {
	b := sharedBucket(t)
	keys := []string{"/a", "a", "a//b", "a/b", "a/../b", "b", "a+b", "a b", "100%", "%41", "dir/", "dir", "..", "<&\">", "?#", "日本語", "line\r\nbreak"}
	slices.Sort(keys)
	for _, key := range keys {
		b.put(key, []byte(key))
	}
	for _, key := range keys {
		b.wantObject(key, []byte(key))
	}
	for _, version := range []string{"prefix=", "list-type=2"} {
		wantList(t, "plain keys", b.list(version).Keys, keys...)
		var decoded []string
		for _, encoded := range b.list(version + "&encoding-type=url").Keys {
			key, err := url.QueryUnescape(encoded)
			harness.Check(t, err)
			decoded = append(decoded, key)
		}
		wantList(t, "encoded keys", decoded, keys...)
	}
}
