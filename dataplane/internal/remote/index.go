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
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

// maxIDBytes is Elasticsearch's limit, which an object's key alone can exceed.
const maxIDBytes = 512

// Index is an index of Elasticsearch or OpenSearch. It is safe for concurrent use.
type Index struct {
	endpoint  Endpoint
	target    target
	transport *transport
	signer    *v4.Signer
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
	return clean(x.call(ctx, http.MethodPut, id, document), x.endpoint.secrets()...)
}

// Delete removes a document. It succeeds if there is none.
func (x *Index) Delete(ctx context.Context, id string) error {
	return clean(x.call(ctx, http.MethodDelete, id, nil), x.endpoint.secrets()...)
}

// Close drops idle connections.
func (x *Index) Close() { x.transport.pool.CloseIdleConnections() }

func (x *Index) call(ctx context.Context, method, id string, document []byte) error {
	uri := x.target.base() + "/" + escapeSegment(x.target.urn.Resource) + "/_doc/" + escapeSegment(shortID(id))
	request, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(document))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	if e := &x.endpoint; e.Username != "" {
		request.SetBasicAuth(e.Username, e.Password)
	} else if e.AccessKey != "" {
		keys := aws.Credentials{AccessKeyID: e.AccessKey, SecretAccessKey: e.SecretKey}
		if err := x.signer.SignHTTP(ctx, keys, request, hexSHA256(document), "es", x.target.region, time.Now()); err != nil {
			return err
		}
	}
	status, body, err := x.transport.exchange(request)
	if err != nil || status/100 == 2 {
		return err
	}
	return indexError(method, status, body)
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
	err := fmt.Errorf("the index answered %d %s", status, http.StatusText(status))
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
	if status == http.StatusRequestEntityTooLarge {
		return refusal{err}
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
