package console

import (
	"cmp"
	"io"
	"mime"
	"net/http"
	"path"
	"strconv"
	"sync"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
)

const (
	// maxTransfers leaves most of the admin port's connections to other calls.
	maxTransfers = 64
	// stallTimeout takes the place of the server's limits on a whole request.
	stallTimeout = time.Minute
	plainBytes   = "application/octet-stream"
)

// transfer is a body on its way, which moves the connection's deadlines as it goes.
type transfer struct {
	control *http.ResponseController
	slots   chan struct{}
	// mu keeps the HTTP client from reading a request's body after its handler has returned.
	mu   sync.Mutex
	body io.Reader
}

func (c *call) beginTransfer(body io.Reader) (*transfer, error) {
	select {
	case c.transfers <- struct{}{}:
		return &transfer{control: http.NewResponseController(c.w), slots: c.transfers, body: body}, nil
	default:
		return nil, refuse(http.StatusServiceUnavailable, "The console is carrying %d transfers already. Try again shortly.", maxTransfers)
	}
}

func (t *transfer) Read(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.body == nil {
		return 0, io.ErrClosedPipe
	}
	t.extend()
	return t.body.Read(p)
}

// extend fails only for a connection that has gone, or that has no deadlines.
func (t *transfer) extend() {
	deadline := time.Now().Add(stallTimeout)
	_, _ = t.control.SetReadDeadline(deadline), t.control.SetWriteDeadline(deadline)
}

func (t *transfer) end() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.body = nil
	t.extend()
	<-t.slots
}

// upload streams the body into one PutObject, which stores all of it or nothing.
func (c *call) upload() (any, error) {
	if c.r.ContentLength < 0 {
		return nil, refuse(http.StatusLengthRequired, "An upload needs a Content-Length.")
	}
	body, err := c.beginTransfer(c.r.Body)
	if err != nil {
		return nil, err
	}
	defer body.end()
	input := &s3.PutObjectInput{
		Bucket: &c.bucket, Key: &c.key, ContentLength: new(c.r.ContentLength),
		ContentType: new(cmp.Or(c.r.Header.Get("Content-Type"), plainBytes)),
	}
	if c.r.ContentLength > 0 {
		input.Body = body
	}
	_, err = c.s3.PutObject(c.r.Context(), input, c.asCaller, s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware))
	return done{}, err
}

func (c *call) attachment() string {
	return cmp.Or(mime.FormatMediaType("attachment", map[string]string{"filename": path.Base(c.key)}), "attachment")
}

// download passes on none of the object's own headers, so that nothing stored is
// ever rendered in the console's origin.
func (c *call) download() (any, error) {
	body, err := c.beginTransfer(nil)
	if err != nil {
		return nil, err
	}
	defer body.end()
	o, err := c.s3.GetObject(c.r.Context(), &s3.GetObjectInput{Bucket: &c.bucket, Key: &c.key, VersionId: optional(c.version)}, c.asCaller)
	if err != nil {
		return nil, err
	}
	defer o.Body.Close()
	body.body = o.Body
	h := c.w.Header()
	h.Set("Content-Type", plainBytes)
	h.Set("Content-Disposition", c.attachment())
	h.Set("Content-Security-Policy", "default-src 'none'; sandbox allow-downloads")
	if o.ContentLength != nil {
		h.Set("Content-Length", strconv.FormatInt(*o.ContentLength, 10))
	}
	if _, err := io.Copy(c.w, body); err != nil {
		panic(http.ErrAbortHandler) // Or the browser could take a part for the whole.
	}
	return sent{}, nil
}
