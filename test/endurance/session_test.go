package endurance

import (
	"bufio"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/test/internal/wire"
)

// errAnswer marks an answer that no kill can excuse.
var errAnswer = errors.New("wrong answer")

// session is a client with one connection, which it opens at need. Unlike
// wire's, its failures are errors, since the server may be killed under it.
type session struct {
	wire.Client
	conn   net.Conn
	reader *bufio.Reader
}

func (s *session) hangUp() {
	if s.conn != nil {
		_ = s.conn.Close()
		s.conn = nil
	}
}

func (s *session) send(head, body []byte) (err error) {
	if s.conn == nil {
		if s.conn, err = net.Dial("tcp", s.Address); err != nil {
			return err
		}
		s.reader = bufio.NewReader(s.conn)
	}
	if err := s.conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
		return err
	}
	_, err = (&net.Buffers{head, body}).WriteTo(s.conn)
	return err
}

// do fails unless the answer has one of the statuses.
func (s *session) do(r wire.Request, statuses ...int) (answer wire.Response, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("%s %s?%s: %w", r.Method, r.Path, r.Query, err)
		}
	}()
	if err := s.send(s.Encode(r)); err != nil {
		return answer, err
	}
	response, err := http.ReadResponse(s.reader, &http.Request{Method: r.Method})
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	answer = wire.Response{Status: response.StatusCode, Header: response.Header}
	if answer.Body, err = io.ReadAll(response.Body); err == nil && !slices.Contains(statuses, answer.Status) {
		err = fmt.Errorf("%w: %d %.300q", errAnswer, answer.Status, answer.Body)
	}
	return answer, err
}

// sendParts begins an upload and sends data in parts of 5 MiB. It returns the
// request that completes the upload.
func (s *session) sendParts(path string, data []byte) (complete wire.Request, err error) {
	answer, err := s.do(wire.Request{Method: "POST", Path: path, Query: "uploads"}, 200)
	if err != nil {
		return complete, err
	}
	var upload struct {
		ID string `xml:"UploadId"`
	}
	if err := xml.Unmarshal(answer.Body, &upload); err != nil {
		return complete, errors.Join(errAnswer, err)
	}
	query := "uploadId=" + wire.Escape(upload.ID)
	var parts strings.Builder
	for i, part := range slices.Collect(slices.Chunk(data, 5*mib)) {
		answer, err := s.do(wire.Request{Method: "PUT", Path: path, Query: fmt.Sprintf("%s&partNumber=%d", query, i+1), Body: part}, 200)
		if err != nil {
			return complete, err
		}
		fmt.Fprintf(&parts, "<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, answer.Header.Get("ETag"))
	}
	body := "<CompleteMultipartUpload>" + parts.String() + "</CompleteMultipartUpload>"
	return wire.Request{Method: "POST", Path: path, Query: query, Body: []byte(body)}, nil
}
