package counterpart

import (
	"encoding/json"
	"net/http"
	"testing"
)

// Webhook accepts JSON that is posted to any path.
type Webhook struct {
	*Server
	Inbox
}

// NewWebhook starts a webhook. It knows the options TLS and BasicAuth.
func NewWebhook(t testing.TB, options ...Option) *Webhook {
	hook := &Webhook{}
	hook.Server = Serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch body := readBody(r); {
		case has(options, BasicAuth) && !hasPassword(r):
			w.WriteHeader(http.StatusUnauthorized)
		case r.Method != http.MethodPost:
			w.WriteHeader(http.StatusMethodNotAllowed)
		case r.Header.Get("Content-Type") != "application/json":
			w.WriteHeader(http.StatusUnsupportedMediaType)
		case !json.Valid(body):
			w.WriteHeader(http.StatusUnprocessableEntity)
		default:
			hook.add(Message{Body: body})
		}
	}, options...)
	return hook
}
