package s3proto

import (
	"encoding/xml"
	"reflect"
	"strings"
	"testing"
)

type markedText struct{ Mark string }

type strictDocument struct {
	XMLName xml.Name `xml:"Tagging"`
	markedText
	Count   *int
	Tags    []struct{ Key string } `xml:"TagSet>Tag"`
	Noted   *struct{}
	Nested  *strictElement
	Version string `xml:"version,attr"`
}

type strictElement struct {
	XMLName  xml.Name
	Children []strictElement `xml:",any"`
}

func decodeStrictly(text string) (d strictDocument, err error) {
	err = DecodeStrictXML([]byte(text), XMLLimits{Elements: 100}, &d)
	return d, err
}

const wholeDocument = `<Tagging version="1" xmlns="` + NamespaceS3 + `" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
	<Mark xsi:type="string" xml:space="preserve">m</Mark> <!-- a comment -->
	<TagSet><Tag><Key>a</Key></Tag><Tag><Key>b</Key></Tag></TagSet>
	<Noted any="thing">at <All/><All/></Noted>
	<Nested><A><B/><B/></A></Nested>
</Tagging>`

func TestStrictDecodingTakesAllThatTheTypeHolds(t *testing.T) {
	for _, root := range []string{"Tagging", "BucketTagging", "TaggingRequest", "ObjectTagging"} {
		d, err := decodeStrictly(strings.ReplaceAll(wholeDocument, "Tagging", root))
		wantErr(t, err, nil)
		want(t, d.Version+d.Mark+d.Tags[1].Key+d.Nested.Children[0].XMLName.Local, "1mbA")
	}
}

func TestStrictDecodingNamesWhatItWouldDrop(t *testing.T) {
	for content, cause := range map[string]string{
		"<Other/>":                           "Tagging cannot hold Other",
		"<TagSet><Key>a</Key></TagSet>":      "TagSet cannot hold Key",
		"<Mark>a<b/></Mark>":                 "Mark cannot hold b",
		"<Count>1</Count><Count>2</Count>":   "more than one Count",
		"<TagSet/><TagSet/>":                 "more than one TagSet",
		"<TagSet>a</TagSet>":                 "TagSet takes elements, not text",
		`<TagSet><Tag Key="a"/></TagSet>`:    "Tag cannot have the attribute Key",
		`<Nested><A><B c="d"/></A></Nested>`: "B cannot have the attribute c",
		"<Mark/><BucketTagging/>":            "cannot hold BucketTagging",
	} {
		text := "<Tagging>" + content + "</Tagging>"
		_, err := decodeStrictly(text)
		wantErr(t, err, ErrMalformedXML)
		if !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", content, err, cause)
		}
		wantErr(t, DecodeXML([]byte(text), 100, new(strictDocument)), nil)
	}
}

func FuzzStrictDecodingOnlyRefuses(f *testing.F) {
	f.Add(wholeDocument)
	f.Add("<BucketTagging><Count>1</Count></Tagging>")
	f.Fuzz(func(t *testing.T, text string) {
		strict, err := decodeStrictly(text)
		if err != nil {
			wantErr(t, err, ErrMalformedXML)
			return
		}
		var loose strictDocument
		wantErr(t, DecodeXML([]byte(text), 100, &loose), nil)
		want(t, reflect.DeepEqual(strict, loose), true)
	})
}
