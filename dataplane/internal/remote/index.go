package remote

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

// maxIDBytes is Elasticsearch's limit, which an object's key alone can exceed.
const maxIDBytes = 512

// aboutDates matches a mapping that says how dates are detected.
var aboutDates = regexp.MustCompile(`"date_detection"|"dynamic_date_formats"|"match_mapping_type"\s*:\s*"date"`)

// Index is an index of Elasticsearch or OpenSearch. It is safe for concurrent use.
type Index struct {
	endpoint  Endpoint
	target    target
	transport *transport
	signer    *v4.Signer
	// mapped is set once the mapping has been seen to.
	mapped atomic.Bool
}

// NewIndex returns the index of an es endpoint. It does not connect yet.
func NewIndex(e Endpoint) (*Index, error) {
	t, err := e.resolveAs(KindES)
	if err != nil {
		return nil, err
	}
	return &Index{endpoint: e, target: t, transport: newTransport(t.route), signer: v4.NewSigner()}, nil
}

// Put adds or replaces a JSON document. An id of over 512 bytes is cut, and ends in its SHA-256.
func (x *Index) Put(ctx context.Context, id string, document []byte) error {
	err := x.stopDateDetection(ctx)
	if err == nil {
		err = x.change(ctx, http.MethodPut, id, document)
	}
	return clean(err, x.endpoint.secrets()...)
}

// Delete removes a document. It succeeds if there is none.
func (x *Index) Delete(ctx context.Context, id string) error {
	return clean(x.change(ctx, http.MethodDelete, id, nil), x.endpoint.secrets()...)
}

// Close drops idle connections.
func (x *Index) Close() { x.transport.pool.CloseIdleConnections() }

// stopDateDetection comes before the first document. By default a field whose first value looks
// like a date takes only dates from then on. It leaves alone a mapping that speaks of dates,
// and one that the credentials may not read or change.
func (x *Index) stopDateDetection(ctx context.Context) error {
	if x.mapped.Load() {
		return nil
	}
	status, body, err := x.call(ctx, http.MethodGet, "/_mapping", nil)
	if err == nil && status == http.StatusNotFound {
		// A document would create the index too. Another caller may be first, so the answer does not matter.
		if _, _, err = x.call(ctx, http.MethodPut, "", []byte(`{}`)); err == nil {
			status, body, err = x.call(ctx, http.MethodGet, "/_mapping", nil)
		}
	}
	if err == nil && status == http.StatusOK && !aboutDates.Match(body) {
		status, body, err = x.call(ctx, http.MethodPut, "/_mapping", []byte(`{"date_detection":false}`))
	}
	switch {
	case err != nil:
		return err
	case status == http.StatusUnauthorized, status == http.StatusNotFound && bytes.Contains(body, []byte("index_not_found")),
		status == http.StatusTooManyRequests, status >= 500:
		return indexError(http.MethodPut, status, body)
	}
	x.mapped.Store(true)
	return nil
}

func (x *Index) change(ctx context.Context, method, id string, document []byte) error {
	status, body, err := x.call(ctx, method, "/_doc/"+escapeSegment(shortID(id)), document)
	if err != nil || status/100 == 2 {
		return err
	}
	return indexError(method, status, body)
}

// call sends a request to a path below the index.
func (x *Index) call(ctx context.Context, method, path string, document []byte) (status int, body []byte, err error) {
	uri := x.target.base() + "/" + escapeSegment(x.target.urn.Resource) + path
	request, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(document))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if e := &x.endpoint; e.Username != "" {
		request.SetBasicAuth(e.Username, e.Password)
	} else if e.AccessKey != "" {
		keys := aws.Credentials{AccessKeyID: e.AccessKey, SecretAccessKey: e.SecretKey}
		if err := x.signer.SignHTTP(ctx, keys, request, hexSHA256(document), "es", x.target.region, time.Now()); err != nil {
			return 0, nil, err
		}
	}
	return x.transport.exchange(request)
}

func indexError(method string, status int, body []byte) error {
	var answer struct {
		Result string
		Error  struct{ Type, Reason string }
	}
	// A proxy's page, or an error that is a plain string, leaves only the status to go by.
	_ = json.Unmarshal(body, &answer)
	kind := answer.Error.Type
	if method == http.MethodDelete && status == http.StatusNotFound &&
		(answer.Result == "not_found" || kind == "index_not_found_exception") {
		return nil
	}
	var err error = statusError{"index", status}
	if kind != "" {
		err = fmt.Errorf("%w: %s: %s", err, kind, answer.Error.Reason)
	}
	switch kind {
	case "mapper_parsing_exception", "document_parsing_exception", "strict_dynamic_mapping_exception",
		"action_request_validation_exception":
		return refusal{err}
	case "illegal_argument_exception":
		// Documents that bring no new field still fit, and must not wait behind this one.
		if strings.HasPrefix(answer.Error.Reason, "Limit of ") {
			return refusal{err}
		}
	}
	return err
}

func shortID(id string) string {
	if len(id) <= maxIDBytes {
		return id
	}
	return strings.ToValidUTF8(id[:maxIDBytes-2*sha256.Size], "") + hexSHA256([]byte(id))
}

// escapeSegment also escapes "+", which some versions read as a space.
func escapeSegment(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }

func hexSHA256(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
