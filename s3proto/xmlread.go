package s3proto

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strings"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const (
	maxXMLDepth      = 32
	maxXMLAttributes = 16
	// maxXMLTokenBytes bounds a tag, a comment or a run of text, which encoding/xml takes whole.
	maxXMLTokenBytes = 64 << 10
	// elementCostBytes is what a decoded element takes beside its text, in a slice that grows.
	elementCostBytes = 128
)

// ReadAll returns the whole payload, or ErrMaxMessageLengthExceeded if it is longer than
// maxBytes. It raises claim as bytes arrive, so a declared length alone takes nothing from
// others. As with Read, digests are the caller's to check.
func (p *Payload) ReadAll(maxBytes int64, claim *Claim) ([]byte, error) {
	if p.size > maxBytes {
		return nil, ErrMaxMessageLengthExceeded
	}
	if p.size >= 0 {
		maxBytes = p.size
	}
	var b []byte
	for {
		if len(b) == cap(b) {
			size := int(min(int64(max(2*len(b), 4<<10)), maxBytes+1))
			if err := claim.Raise(size); err != nil {
				return nil, err
			}
			b = append(make([]byte, 0, size), b...)
		}
		n, err := p.Read(b[len(b):cap(b)])
		switch b = b[:len(b)+n]; {
		case int64(len(b)) > maxBytes:
			return nil, ErrMaxMessageLengthExceeded
		case errors.Is(err, io.EOF):
			return b, nil
		case err != nil:
			return nil, err
		}
	}
}

// DecodingBytes estimates the memory that a document, DecodeXML and its result take together.
func DecodingBytes(document []byte, maxElements int) int {
	elements := bytes.Count(document, []byte("<")) - bytes.Count(document, []byte("</"))
	return 4*len(document) + elementCostBytes*min(elements, maxElements)
}

// XMLLimits bound a document beyond its size.
type XMLLimits struct {
	Elements int
	// LongText lets one text be longer than 64 KiB.
	LongText bool
}

// DecodeStrictXML decodes a request document, as bounded by Payload.ReadAll, into v with
// encoding/xml. Give v an XMLName without a namespace, and documents with or without one are
// taken, also under the names that SDKs have for that root. They may be in UTF-8, UTF-16 or
// declared Latin-1. Every failure is MalformedXML.
//
// It refuses whatever v has no place for, because without it the document might mean something
// else: an unknown element or attribute, a second element where v holds one, and stray text. A
// struct without fields stands for an element whose content does not matter.
func DecodeStrictXML(document []byte, limits XMLLimits, v any) error {
	return decodeXML(document, limits, true, v)
}

// DecodeXML is DecodeStrictXML for a reader that wants only a part of the document.
func DecodeXML(document []byte, maxElements int, v any) error {
	return decodeXML(document, XMLLimits{Elements: maxElements}, false, v)
}

// DecodeLongXML is DecodeXML for a document in which one text may be longer than 64 KiB.
func DecodeLongXML(document []byte, maxElements int, v any) error {
	return decodeXML(document, XMLLimits{Elements: maxElements, LongText: true}, false, v)
}

func decodeXML(document []byte, limits XMLLimits, strict bool, v any) error {
	maxTokenBytes := maxXMLTokenBytes
	if limits.LongText {
		maxTokenBytes = max(2*len(document), maxTokenBytes)
	}
	document, transcoded, err := fromUTF16(document)
	if err == nil {
		source := &tokenSource{rest: bytes.TrimPrefix(document, []byte("\uFEFF")), maxTokenBytes: maxTokenBytes}
		d := xml.NewDecoder(source)
		d.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
			return charsetReader(label, r, transcoded)
		}
		root := shapeOfDocument(reflect.TypeOf(v))
		tokens := &guardedTokens{decoder: d, source: source, maxElements: limits.Elements, root: root.name}
		if strict {
			tokens.schema = &schemaCheck{root: root}
		}
		err = decodeDocument(tokens, v)
	}
	if err != nil {
		return ErrMalformedXML.WithMessagef("The XML is not well-formed or does not fit the schema: %.200s.", err)
	}
	return nil
}

func decodeDocument(tokens *guardedTokens, v any) error {
	if err := xml.NewTokenDecoder(tokens).Decode(v); errors.Is(err, io.EOF) {
		return errors.New("the document is empty")
	} else if err != nil {
		return err
	}
	for {
		if _, err := tokens.Token(); errors.Is(err, io.EOF) {
			return tokens.misfit
		} else if err != nil {
			return err
		}
	}
}

// fromUTF16 knows UTF-16 by its byte-order mark, or by the zero byte beside the first '<'.
func fromUTF16(b []byte) (_ []byte, transcoded bool, err error) {
	order := unicode.LittleEndian
	switch {
	case hasPrefix(b, "\xFE\xFF"), hasPrefix(b, "\x00<"):
		order = unicode.BigEndian
	case !hasPrefix(b, "\xFF\xFE") && !hasPrefix(b, "<\x00"):
		return b, false, nil
	}
	b, err = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(b)
	return b, true, err
}

func charsetReader(label string, r io.Reader, transcoded bool) (io.Reader, error) {
	switch label = strings.ToLower(label); {
	// .NET declares UTF-16 on text that it then sends as UTF-8.
	case transcoded, strings.HasPrefix(label, "utf-16"), label == "utf8", label == "us-ascii", label == "ascii":
		return r, nil
	case label == "iso-8859-1", label == "latin1", label == "latin-1":
		return charmap.ISO8859_1.NewDecoder().Reader(r), nil
	case label == "windows-1252":
		return charmap.Windows1252.NewDecoder().Reader(r), nil
	}
	return nil, errors.New("the encoding is not supported, use UTF-8")
}

// tokenSource feeds a decoder, and fails within a token that is too long.
type tokenSource struct {
	rest                      []byte
	tokenBytes, maxTokenBytes int
}

func (s *tokenSource) ReadByte() (byte, error) {
	if len(s.rest) == 0 {
		return 0, io.EOF
	}
	if s.tokenBytes++; s.tokenBytes > s.maxTokenBytes {
		return 0, fmt.Errorf("a tag or a text is longer than %d bytes", s.maxTokenBytes)
	}
	b := s.rest[0]
	s.rest = s.rest[1:]
	return b, nil
}

// Read serves the decoders of other encodings.
func (s *tokenSource) Read(p []byte) (n int, err error) {
	for ; n < len(p); n++ {
		if p[n], err = s.ReadByte(); err != nil {
			break
		}
	}
	return n, err
}

// guardedTokens refuses what encoding/xml would let through: too much nesting, too many elements
// or attributes, a DOCTYPE, and anything but space and comments around the one root.
type guardedTokens struct {
	decoder               *xml.Decoder
	source                *tokenSource
	depth                 int
	elements, maxElements int
	// root is the name that the decoded type has for the root, if it has one.
	root string
	// schema may be nil.
	schema *schemaCheck
	// misfit is the schema's first complaint. It waits for the end, since a broken limit or
	// broken XML is the better explanation.
	misfit error
}

func (g *guardedTokens) Token() (xml.Token, error) {
	token, err := g.next()
	if err == nil && g.schema != nil && g.misfit == nil {
		g.misfit = g.schema.check(token)
	}
	return token, err
}

func (g *guardedTokens) rename(name *xml.Name) {
	if g.depth == 1 && g.root != "" && namesRoot(name.Local, g.root) {
		name.Local = g.root
	}
}

func (g *guardedTokens) next() (xml.Token, error) {
	g.source.tokenBytes = 0
	token, err := g.decoder.Token()
	switch t := token.(type) {
	case xml.StartElement:
		if g.depth == 0 && g.elements > 0 {
			return nil, errors.New("there is more than one root element")
		}
		if g.elements++; g.elements > g.maxElements {
			return nil, fmt.Errorf("there are more than %d elements", g.maxElements)
		}
		if len(t.Attr) > maxXMLAttributes {
			return nil, fmt.Errorf("an element has more than %d attributes", maxXMLAttributes)
		}
		if g.depth++; g.depth > maxXMLDepth {
			return nil, fmt.Errorf("elements nest more than %d deep", maxXMLDepth)
		}
		g.rename(&t.Name)
		return t, nil
	case xml.EndElement:
		g.rename(&t.Name)
		g.depth--
		return t, nil
	case xml.CharData:
		if g.depth == 0 && len(bytes.TrimSpace(t)) > 0 {
			return nil, errors.New("there is text outside the root element")
		}
	case xml.Directive:
		return nil, errors.New("a DOCTYPE is not allowed")
	}
	return token, err
}
