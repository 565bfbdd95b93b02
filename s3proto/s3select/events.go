package s3select

import (
	"bytes"
	"fmt"
	"io"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"

	"github.com/penstock/penstock/s3proto"
)

// stats counts the object's bytes as stored, the same decompressed, and those of the result.
type stats struct{ scannedBytes, processedBytes, returnedBytes int64 }

// events writes an event stream, each message in one Write.
type events struct {
	w       io.Writer
	encoder *eventstream.Encoder
	message bytes.Buffer
}

func newEvents(w io.Writer) *events { return &events{w: w, encoder: eventstream.NewEncoder()} }

func (e *events) records(payload []byte) error {
	return e.send(payload, ":message-type", "event", ":event-type", "Records", ":content-type", "application/octet-stream")
}

// signal sends Cont or End.
func (e *events) signal(event string) error {
	return e.send(nil, ":message-type", "event", ":event-type", event)
}

// counts sends Progress or Stats.
func (e *events) counts(event string, s stats) error {
	const document = `<?xml version="1.0" encoding="UTF-8"?><%[1]s><BytesScanned>%d</BytesScanned>` +
		`<BytesProcessed>%d</BytesProcessed><BytesReturned>%d</BytesReturned></%[1]s>`
	payload := fmt.Appendf(nil, document, event, s.scannedBytes, s.processedBytes, s.returnedBytes)
	return e.send(payload, ":message-type", "event", ":event-type", event, ":content-type", "text/xml")
}

func (e *events) send(payload []byte, namesAndValues ...string) error {
	m := eventstream.Message{Payload: payload}
	for i := 0; i < len(namesAndValues); i += 2 {
		m.Headers.Set(namesAndValues[i], eventstream.StringValue(namesAndValues[i+1]))
	}
	e.message.Reset()
	if err := e.encoder.Encode(&e.message, m); err != nil {
		return err
	}
	_, err := e.w.Write(e.message.Bytes())
	return err
}

// WriteError ends a stream that Run has begun and could not finish.
func WriteError(w io.Writer, e *s3proto.Error) error {
	const maxMessageBytes = 8 << 10
	message := strings.ToValidUTF8(e.Message[:min(len(e.Message), maxMessageBytes)], "")
	return newEvents(w).send(nil, ":message-type", "error", ":error-code", e.Code, ":error-message", message)
}
