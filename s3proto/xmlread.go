package s3proto

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const maxXMLDepth = 32

// ReadAll returns the whole payload, or ErrMaxMessageLengthExceeded if it is longer than
// maxBytes. As with Read, digests are the caller's to check.
func (p *Payload) ReadAll(maxBytes int64) ([]byte, error) {
	if p.size > maxBytes {
		return nil, ErrMaxMessageLengthExceeded
	}
	b, err := io.ReadAll(io.LimitReader(p, maxBytes+1))
	if err != nil {
		return nil, err
	}
	if int64(len(b)) > maxBytes {
		return nil, ErrMaxMessageLengthExceeded
	}
	return b, nil
}

// DecodeXML decodes a request document, as bounded by Payload.ReadAll, into v with
// encoding/xml. Give v an XMLName without a namespace, and documents with or without one are
// taken. They may be in UTF-8, UTF-16 or declared Latin-1. Every failure is MalformedXML.
func DecodeXML(document []byte, v any) error {
	document, transcoded, err := fromUTF16(document)
	if err == nil {
		d := xml.NewDecoder(bytes.NewReader(bytes.TrimPrefix(document, []byte("\uFEFF"))))
		d.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
			return charsetReader(label, r, transcoded)
		}
		err = decodeDocument(&guardedTokens{decoder: d}, v)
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
			return nil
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

// guardedTokens refuses what encoding/xml would let through: deep nesting, a DOCTYPE, and
// anything but space and comments around the one root.
type guardedTokens struct {
	decoder  *xml.Decoder
	depth    int
	seenRoot bool
}

func (g *guardedTokens) Token() (xml.Token, error) {
	token, err := g.decoder.Token()
	switch t := token.(type) {
	case xml.StartElement:
		if g.depth == 0 && g.seenRoot {
			return nil, errors.New("there is more than one root element")
		}
		g.seenRoot = true
		if g.depth++; g.depth > maxXMLDepth {
			return nil, fmt.Errorf("elements nest more than %d deep", maxXMLDepth)
		}
	case xml.EndElement:
		g.depth--
	case xml.CharData:
		if g.depth == 0 && len(bytes.TrimSpace(t)) > 0 {
			return nil, errors.New("there is text outside the root element")
		}
	case xml.Directive:
		return nil, errors.New("a DOCTYPE is not allowed")
	}
	return token, err
}
