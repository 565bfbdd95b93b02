package counterpart

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	maxIndexFields = 1000
	maxFieldDepth  = 20
)

// Elasticsearch indexes and deletes documents in one index, and creates no other, where
// a real one does by default. It knows its fields' names, and of their types only dates.
//
// It follows OpenSearch's "Index document", Elastic's "_id field" and "Mapping limit settings",
// "Dynamic field mapping", and DeleteResponse in the Elasticsearch specification. Those do not cover the content type,
// nor the names that are refused.
type Elasticsearch struct {
	*Server
	index   string
	options []Option

	mu        sync.Mutex
	documents map[string]json.RawMessage
	// mapped holds the dotted path of every field and object so far.
	mapped map[string]bool
	// dates says of each top-level field whether it is a date. settings holds date_detection, if that was set.
	dates, settings map[string]bool
}

// NewElasticsearch starts Elasticsearch. It knows the options TLS, BasicAuth and SigV4.
func NewElasticsearch(t testing.TB, index string, options ...Option) *Elasticsearch {
	e := &Elasticsearch{index: index, options: options, documents: map[string]json.RawMessage{}, mapped: map[string]bool{}}
	e.dates, e.settings = map[string]bool{}, map[string]bool{}
	e.Server = Serve(t, func(w http.ResponseWriter, r *http.Request) {
		status, answer := e.answer(r, readBody(r))
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(answer)
	}, options...)
	return e
}

// Documents returns the documents by their ids.
func (e *Elasticsearch) Documents() map[string]json.RawMessage {
	e.mu.Lock()
	defer e.mu.Unlock()
	return maps.Clone(e.documents)
}

// SetDateDetection sets date_detection in the mapping, as the index's owner would.
func (e *Elasticsearch) SetDateDetection(on bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.settings["date_detection"] = on
}

func (e *Elasticsearch) answer(r *http.Request, body []byte) (int, any) {
	if has(e.options, BasicAuth) && !hasPassword(r) {
		return esError(http.StatusUnauthorized, "security_exception", "unable to authenticate user")
	}
	if has(e.options, SigV4) {
		if err := checkSigV4(r, body, "es"); err != nil {
			return http.StatusForbidden, map[string]any{"message": err.Error()}
		}
	}
	path := strings.Split(r.URL.EscapedPath(), "/")
	// EscapedPath is always well formed.
	if index, _ := url.PathUnescape(path[1]); index != e.index {
		return esError(http.StatusNotFound, "index_not_found_exception", "no such index ["+index+"]")
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	switch isMapping := len(path) == 3 && path[2] == "_mapping"; {
	case isMapping && r.Method == http.MethodGet:
		return http.StatusOK, map[string]any{e.index: map[string]any{"mappings": maps.Clone(e.settings)}}
	case isMapping && r.Method == http.MethodPut && json.Unmarshal(body, &e.settings) == nil:
		return http.StatusOK, map[string]any{"acknowledged": true}
	case len(path) != 4 || path[2] != "_doc" || path[3] == "":
		return http.StatusBadRequest, map[string]any{"error": "no handler found for uri"}
	}
	id, _ := url.PathUnescape(path[3])
	switch r.Method {
	case http.MethodPut, http.MethodPost:
		return e.put(id, r.Header.Get("Content-Type"), body)
	case http.MethodDelete:
		if len(body) > 0 {
			return esError(http.StatusBadRequest, "illegal_argument_exception", "request does not support having a body")
		}
		if e.documents[id] == nil {
			return http.StatusNotFound, e.result(id, "not_found")
		}
		delete(e.documents, id)
		return http.StatusOK, e.result(id, "deleted")
	}
	return http.StatusMethodNotAllowed, map[string]any{"error": "Incorrect HTTP method"}
}

func (e *Elasticsearch) put(id, contentType string, body []byte) (int, any) {
	var fields map[string]any
	switch err := json.Unmarshal(body, &fields); {
	case !strings.HasPrefix(contentType, "application/json"):
		return http.StatusNotAcceptable, map[string]any{"error": "Content-Type header is not supported"}
	case len(id) > 512:
		return esError(http.StatusBadRequest, "action_request_validation_exception", "id is too long, must be no longer than 512 bytes")
	case err != nil || fields == nil:
		return esError(http.StatusBadRequest, "document_parsing_exception", "failed to parse")
	}
	for _, name := range []string{"_id", "_index", "_source", "_routing", "_version", "_seq_no"} {
		if _, found := fields[name]; found {
			return esError(http.StatusBadRequest, "document_parsing_exception", "field ["+name+"] cannot be added inside a document")
		}
	}
	mapped := maps.Clone(e.mapped)
	if !mapFields(mapped, "", fields) {
		return esError(http.StatusBadRequest, "mapper_parsing_exception", "a field's name is blank, or only dots")
	}
	for path := range mapped {
		if strings.Count(path, ".") >= maxFieldDepth {
			return esError(http.StatusBadRequest, "illegal_argument_exception", "Limit of mapping depth [20] has been exceeded")
		}
	}
	if len(mapped) > maxIndexFields {
		return esError(http.StatusBadRequest, "illegal_argument_exception", "Limit of total fields [1000] has been exceeded")
	}
	if !e.fitDates(fields) {
		return esError(http.StatusBadRequest, "document_parsing_exception", "failed to parse field of type [date]")
	}
	e.mapped = mapped
	existed := e.documents[id] != nil
	e.documents[id] = body
	if existed {
		return http.StatusOK, e.result(id, "updated")
	}
	return http.StatusCreated, e.result(id, "created")
}

// fitDates gives each new field the type of its value, and reports whether all dates are dates.
func (e *Elasticsearch) fitDates(fields map[string]any) bool {
	detect, set := e.settings["date_detection"]
	for name, value := range fields {
		text, _ := value.(string)
		_, err := time.Parse(time.DateOnly, text)
		if isDate, known := e.dates[name]; !known {
			e.dates[name] = err == nil && (detect || !set)
		} else if isDate && err != nil {
			return false
		}
	}
	return true
}

// mapFields adds the paths in an object, and reports whether all names are valid.
// A dot in a name opens an inner object.
func mapFields(mapped map[string]bool, prefix string, object map[string]any) bool {
	for name, value := range object {
		path := prefix
		for part := range strings.SplitSeq(strings.TrimRight(name, "."), ".") {
			if strings.TrimSpace(part) == "" {
				return false
			}
			mapped[path+part] = true
			path += part + "."
		}
		if inner, ok := value.(map[string]any); ok && !mapFields(mapped, path, inner) {
			return false
		}
	}
	return true
}

func (e *Elasticsearch) result(id, result string) any {
	return map[string]any{"_index": e.index, "_id": id, "result": result}
}

func esError(status int, kind, reason string) (int, any) {
	return status, map[string]any{"status": status, "error": map[string]any{"type": kind, "reason": reason}}
}
