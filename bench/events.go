package bench

import (
	"errors"
	"fmt"
	"io"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"
)

// records reads the Records of an event stream. It gives io.EOF only after an
// End event that is the last thing in the body.
type records struct {
	body    io.Reader
	decoder *eventstream.Decoder
	// unread is the end of the latest payload, which lies in buffer.
	buffer, unread []byte
	err            error
}

func newRecords(body io.Reader) *records {
	return &records{body: body, decoder: eventstream.NewDecoder()}
}

func (r *records) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.err = r.nextEvent()
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func (r *records) nextEvent() error {
	message, err := r.decoder.Decode(io.LimitReader(r.body, maxDocumentBytes), r.buffer)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the answer stops before its End event")
	} else if err != nil {
		return fmt.Errorf("reading an event: %w", err)
	}
	text := func(name string) string {
		if value := message.Headers.Get(name); value != nil {
			return value.String()
		}
		return ""
	}
	if text(":message-type") != "event" {
		return &refusal{status: 200, Code: text(":error-code"), Message: text(":error-message")}
	}
	switch text(":event-type") {
	case "Records":
		r.buffer, r.unread = message.Payload, message.Payload
	case "End":
		if _, err := io.ReadFull(r.body, make([]byte, 1)); err != nil {
			return err
		}
		return errors.New("the answer goes on after its End event")
	}
	return nil
}
