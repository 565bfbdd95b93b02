package s3proto

import (
	"encoding/xml"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

type document struct {
	XMLName xml.Name `xml:"Doc"`
	Key     string
}

func TestXMLWriterEscapes(t *testing.T) {
	x := NewXML()
	defer x.Release()
	x.Reset()
	x.Key("K", []byte("<a&\"ä\r\x01\xff"))
	x.URLEncode = true
	x.Key("K", []byte("a+b /100%"))
	x.Time("T", time.Unix(1, 20_999_999))
	x.ETag([]byte("e"))
	x.Int("N", 3)
	x.Bool("B", false)
	want(t, string(x.Bytes()), "<K>&lt;a&amp;&quot;ä&#xd;&#x1;\uFFFD</K><K>a%2Bb%20/100%25</K>"+
		"<T>1970-01-01T00:00:01.020Z</T><ETag>&quot;e&quot;</ETag><N>3</N><B>false</B>")
}

func TestDocumentsDecodeAsPeopleSaveThem(t *testing.T) {
	const plain = "<Doc><Key>ä</Key></Doc>"
	documents := []string{
		plain, "\uFEFF" + xmlDeclaration + plain + "\r\n<!-- end -->",
		`<Doc xmlns="` + NamespaceS3 + `"><Key>ä</Key></Doc>`,
		`<?xml version="1.0" encoding="ISO-8859-1"?>` + "<Doc><Key>\xe4</Key></Doc>",
	}
	for _, order := range []unicode.Endianness{unicode.BigEndian, unicode.LittleEndian} {
		for _, bom := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			s, err := unicode.UTF16(order, bom).NewEncoder().String(`<?xml version="1.0" encoding="UTF-16"?>` + plain)
			wantErr(t, err, nil)
			documents = append(documents, s)
		}
	}
	for _, s := range documents {
		var d document
		wantErr(t, DecodeXML([]byte(s), 100, &d), nil)
		want(t, d.Key, "ä")
	}
}

func TestBadDocumentsAreMalformedXML(t *testing.T) {
	for _, s := range []string{
		"", "<Doc>", "<Other/>", "<Doc/>junk", "junk<Doc/>", "<Doc/><Doc/>", "<!DOCTYPE Doc><Doc/>",
		`<?xml version="1.0" encoding="EBCDIC"?><Doc/>`,
		"<Doc>" + strings.Repeat("<a>", maxXMLDepth) + strings.Repeat("</a>", maxXMLDepth) + "</Doc>",
		"<Doc>" + strings.Repeat("<a/>", 100) + "</Doc>",
		"<Doc" + strings.Repeat(` a=""`, maxXMLAttributes+1) + "/>",
		"<Doc><Key>" + strings.Repeat("k", maxXMLTokenBytes+1) + "</Key></Doc>",
		`<?xml version="1.0" encoding="latin1"?><Doc>` + strings.Repeat("k", 2*maxXMLTokenBytes) + "</Doc>",
	} {
		wantErr(t, DecodeXML([]byte(s), 100, new(document)), ErrMalformedXML)
	}
}

func FuzzXMLTextRoundTrips(f *testing.F) {
	f.Add("a<b>&'\"\r\n\tä]]>")
	f.Add("<Doc><Key>k</Key></Doc>")
	f.Fuzz(func(t *testing.T, s string) {
		if err := DecodeXML([]byte(s), 100, new(document)); err != nil {
			wantErr(t, err, ErrMalformedXML)
		}
		forbidden := func(r rune) bool { return r < ' ' && !strings.ContainsRune("\t\r\n", r) || r == 0xFFFE || r == 0xFFFF }
		if len(s) > maxXMLTokenBytes/8 || !utf8.ValidString(s) || strings.ContainsFunc(s, forbidden) {
			return
		}
		x := NewXML()
		defer x.Release()
		x.Root("Doc")
		x.String("Key", s)
		x.Close("Doc")
		var d document
		wantErr(t, DecodeXML(x.Bytes(), 100, &d), nil)
		want(t, d.Key, s)
	})
}
