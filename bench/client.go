package bench

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/bits"
	"os"
	"strconv"
	"time"
)

const (
	chunkSignatureLabel = ";chunk-signature="
	trailerName         = "x-amz-checksum-crc32c"
	readBufferBytes     = 256 << 10
	// A server may close a connection that has been idle for staleAfter.
	staleAfter = time.Second
)

// request has a key that needs no escaping and a query in canonical form.
type request struct {
	method, key, query string
	headers            []header
	// The body is content if upload is set, and otherwise document.
	upload   bool
	content  span
	document []byte
}

// refusal is an S3 error answer.
type refusal struct {
	status        int
	Code, Message string
}

func (r *refusal) Error() string {
	if r.Code == "" {
		return fmt.Sprintf("status %d", r.status)
	}
	return fmt.Sprintf("status %d, %.60q: %.200q", r.status, r.Code, r.Message)
}

func refusedWith(err error, status int) bool {
	r, ok := errors.AsType[*refusal](err)
	return ok && r.status == status
}

// client sends S3 requests, one at a time, over one connection.
type client struct {
	conn
	signer          signer
	catalog         *catalog
	bucket, payload string
	// crc is the trailer of the latest upload, in base64.
	crc      string
	document bytes.Buffer
	buffer   []byte
}

// call sends a request and returns the answer's body, valid until the next call.
func (c *client) call(r *request) ([]byte, error) {
	if err := c.begin(r); err != nil {
		return nil, err
	}
	return c.readDocument()
}

// begin sends a request and reads the head of a successful answer.
func (c *client) begin(r *request) error {
	stale := c.socket != nil && time.Since(c.lastUsed) > staleAfter
	err := c.exchange(r)
	if err != nil && stale && c.response.status == 0 && !errors.Is(err, os.ErrDeadlineExceeded) {
		err = c.exchange(r)
	}
	if err != nil || c.response.status < 300 {
		return err
	}
	refused := &refusal{status: c.response.status}
	if body, err := c.readDocument(); err == nil {
		_ = xml.Unmarshal(body, refused) // Without a document, the status must do.
	}
	if r.upload || len(r.document) > copyBytes {
		c.close() // The server may not have read the body.
	}
	return refused
}

func (c *client) exchange(r *request) error {
	// A request that has begun runs to its end even if the run is cancelled:
	// otherwise its object could appear after the cleaning.
	if err := c.open(context.Background()); err != nil {
		return err
	}
	c.writeErr, c.response.status = nil, 0
	c.sendRequest(r)
	c.flush()
	err := c.writeErr
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		// A server that hangs up on a body has often said why.
		readErr := c.response.readHead(r.method == "HEAD")
		if readErr == nil && c.response.status >= 300 {
			c.response.closes = c.response.closes || err != nil
			return nil
		}
		err = cmp.Or(err, readErr)
	}
	if err != nil {
		c.close()
	}
	return err
}

// end keeps the connection only if it stands at the start of the next answer.
func (c *client) end() {
	if c.response.closes || c.response.left != 0 {
		c.close()
	}
}

func (c *client) readDocument() ([]byte, error) {
	defer c.end()
	if c.response.left == 0 {
		return nil, nil
	}
	c.document.Reset()
	n, err := c.document.ReadFrom(io.LimitReader(&c.response, maxDocumentBytes))
	if n == maxDocumentBytes {
		err = errors.New("the answer is too long")
	}
	return c.document.Bytes(), err
}

// readContent reads a body that should be want.
func (c *client) readContent(want span, verify bool) error {
	defer c.end()
	if size := min(want.length+1, readBufferBytes); int64(len(c.buffer)) < size {
		c.buffer = make([]byte, size)
	}
	for got := int64(0); ; {
		n, err := c.response.Read(c.buffer)
		if got+int64(n) > want.length {
			return fmt.Errorf("got more than the %d bytes expected", want.length)
		}
		if verify {
			if err := c.catalog.compare(want.cut(got, int64(n)), c.buffer[:n]); err != nil {
				return err
			}
		}
		got += int64(n)
		switch {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return err
		case got < want.length:
			return fmt.Errorf("got %d bytes of %d", got, want.length)
		default:
			return nil
		}
	}
}

func (c *client) sendHead(r *request, digest string, bodyBytes int64, framing ...header) {
	c.text = c.signer.appendHead(c.text, c.bucket, r, digest, framing...)
	if r.method == "PUT" || r.method == "POST" {
		c.text = append(strconv.AppendInt(append(c.text, "content-length: "...), bodyBytes, 10), "\r\n"...)
	}
	c.text = append(c.text, "\r\n"...)
}

func (c *client) sendRequest(r *request) {
	switch {
	case len(r.document) > 0:
		sum := sha256.Sum256(r.document)
		c.sendHead(r, hex.EncodeToString(sum[:]), int64(len(r.document)))
		c.send(r.document)
	case !r.upload:
		c.sendHead(r, emptyDigest, 0)
	case c.payload == "signed":
		c.sendWhole(r, c.catalog.digest(r.content))
	case c.payload == "unsigned":
		c.sendWhole(r, "UNSIGNED-PAYLOAD")
	case c.payload == "trailer":
		c.sendWithTrailer(r)
	default:
		c.sendSignedChunks(r)
	}
}

func (c *client) sendWhole(r *request, digest string) {
	c.sendHead(r, digest, r.content.length)
	for block := range r.content.blocks() {
		c.send(c.catalog.bytes(block))
	}
}

// chunkedBytes returns the length of content as chunks of one block each, not
// counting the empty chunk at the end.
func chunkedBytes(content span, extensionBytes int) (n int64) {
	for block := range content.blocks() {
		digits := (bits.Len64(uint64(block.length)) + 3) / 4
		n += block.length + int64(digits+extensionBytes+len("\r\n\r\n"))
	}
	return n
}

func (c *client) sendWithTrailer(r *request) {
	const endBytes = len("0\r\n" + trailerName + ":AAAAAA==\r\n\r\n")
	c.sendHead(r, "STREAMING-UNSIGNED-PAYLOAD-TRAILER", chunkedBytes(r.content, 0)+int64(endBytes),
		header{"content-encoding", "aws-chunked"}, header{"x-amz-trailer", trailerName},
		header{"x-amz-decoded-content-length", strconv.FormatInt(r.content.length, 10)})
	crc, table := uint32(0), crc32.MakeTable(crc32.Castagnoli)
	for block := range r.content.blocks() {
		p := c.catalog.bytes(block)
		crc = crc32.Update(crc, table, p)
		c.text = append(strconv.AppendInt(c.text, block.length, 16), "\r\n"...)
		c.send(p)
		c.text = append(c.text, "\r\n"...)
	}
	c.crc = base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc))
	c.text = appendAll(c.text, "0\r\n", trailerName, ":", c.crc, "\r\n\r\n")
}

func (c *client) sendSignedChunks(r *request) {
	const extensionBytes = len(chunkSignatureLabel) + 2*sha256.Size
	const endBytes = extensionBytes + len("0\r\n\r\n")
	c.sendHead(r, "STREAMING-AWS4-HMAC-SHA256-PAYLOAD", chunkedBytes(r.content, extensionBytes)+int64(endBytes),
		header{"content-encoding", "aws-chunked"},
		header{"x-amz-decoded-content-length", strconv.FormatInt(r.content.length, 10)})
	for block := range r.content.blocks() {
		c.text = strconv.AppendInt(c.text, block.length, 16)
		c.text = append(c.signer.appendChunkSignature(c.text, c.catalog.digest(block)), "\r\n"...)
		c.send(c.catalog.bytes(block))
		c.text = append(c.text, "\r\n"...)
	}
	c.text = append(c.signer.appendChunkSignature(append(c.text, '0'), emptyDigest), "\r\n\r\n"...)
}
