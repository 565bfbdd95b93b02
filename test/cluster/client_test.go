//go:build cluster

package cluster

import (
	"bufio"
	"crypto/md5"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/penstock/penstock/test/internal/wire"
)

const requestLimit = 30 * time.Second

var (
	// errNotSent marks a request that cannot have had an effect.
	errNotSent = errors.New("not sent")
	// errAnswer marks an answer that no fault can excuse.
	errAnswer = errors.New("wrong answer")
)

func etagOf(data []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(data)) }

// try sends a request on a connection of its own. Unlike wire's, its failures
// are errors, since the node may die under it.
func try(client wire.Client, r wire.Request) (answer wire.Response, err error) {
	conn, err := net.DialTimeout("tcp", client.Address, requestLimit)
	if err != nil {
		return answer, fmt.Errorf("%w: %w", errNotSent, err)
	}
	defer conn.Close()
	if err := conn.SetDeadline(time.Now().Add(requestLimit)); err != nil {
		return answer, err
	}
	head, body := client.Encode(r)
	// A node may answer early and stop reading: only its answer counts.
	go func() { _, _ = (&net.Buffers{head, body}).WriteTo(conn) }()
	response, err := http.ReadResponse(bufio.NewReader(conn), &http.Request{Method: r.Method})
	if err != nil {
		return answer, err
	}
	defer response.Body.Close()
	answer = wire.Response{Status: response.StatusCode, Header: response.Header}
	answer.Body, err = io.ReadAll(response.Body)
	return answer, err
}

func (o *operation) request(bucket string, body []byte) wire.Request {
	r := wire.Request{Method: "PUT", Path: "/" + bucket + "/" + o.key, Body: body}
	switch {
	case o.kind == get:
		r.Method = "GET"
	case o.kind == remove:
		r.Method = "DELETE"
	case o.kind == list:
		r = wire.Request{Method: "GET", Path: "/" + bucket, Query: "list-type=2&prefix=" + o.key[:len(o.key)-1]}
	case o.kind == conditionalPut && o.expected == "":
		r.Header = wire.Header{"if-none-match": "*"}
	case o.kind == conditionalPut:
		r.Header = wire.Header{"if-match": o.expected}
	}
	return r
}

// take fills in what an answer tells of the operation.
func (o *operation) take(answer wire.Response) error {
	switch status := answer.Status; {
	case status == 503:
		return fmt.Errorf("status 503: %.300q", answer.Body)
	case o.kind == get && status == 200:
		if o.value = etagOf(answer.Body); o.value != answer.Header.Get("ETag") {
			return fmt.Errorf("%w: the body's sum is %s, and the ETag %s", errAnswer, o.value, answer.Header.Get("ETag"))
		}
	case o.kind == list && status == 200:
		var page struct{ Contents []struct{ Key, ETag string } }
		if err := xml.Unmarshal(answer.Body, &page); err != nil {
			return errors.Join(errAnswer, err)
		}
		for _, entry := range page.Contents {
			if entry.Key == o.key {
				o.value = entry.ETag
			}
		}
	case o.kind == conditionalPut && (status == 412 || status == 404 && o.expected != ""):
		o.rejected = true
	case o.kind == get && status == 404, o.kind == remove && status == 204, status == 200:
	default:
		return fmt.Errorf("%w: %d %.300q", errAnswer, status, answer.Body)
	}
	return nil
}
