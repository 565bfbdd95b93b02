package counterpart

import (
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"unicode/utf8"

	"github.com/google/uuid"
)

const (
	snsNamespace       = "https://sns.amazonaws.com/doc/2010-03-31/"
	maxSNSMessageBytes = 256 << 10
)

// snsToken is a group or deduplication id: ASCII letters, digits and punctuation.
var snsToken = regexp.MustCompile(`^[!-~]{1,128}$`)

// SNS serves Publish for one topic, to requests signed with AccessKey for Region.
// A topic whose name ends in .fifo is a FIFO topic without content-based deduplication.
//
// Parameters, limits and error codes follow the comments on PublishInput and the error types
// in the AWS SDK for Go. Those give no HTTP statuses.
type SNS struct {
	*Server
	Inbox
}

// NewSNS starts SNS with the topic topicARN, which is the endpoint's URN. It knows the option TLS.
func NewSNS(t testing.TB, topicARN string, options ...Option) *SNS {
	s, fifo := &SNS{}, strings.HasSuffix(topicARN, ".fifo")
	var seen sync.Map
	s.Server = Serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/xml")
		body := readBody(r)
		if err := checkSigV4(r, body, "sns"); err != nil {
			snsError(w, http.StatusForbidden, "SignatureDoesNotMatch", err.Error())
			return
		}
		form, err := url.ParseQuery(string(body))
		switch message := form.Get("Message"); {
		case err != nil || r.Method != http.MethodPost || r.URL.Path != "/" ||
			!strings.HasPrefix(r.Header.Get("Content-Type"), "application/x-www-form-urlencoded"):
			snsError(w, http.StatusNotFound, "MalformedQueryString", "The request is not a form posted to /")
		case form.Get("Action") != "Publish" || form.Get("Version") != "2010-03-31":
			snsError(w, http.StatusBadRequest, "InvalidAction", "Unknown action or version")
		case strings.Count(form.Get("TopicArn"), ":") != 5:
			snsError(w, http.StatusBadRequest, "InvalidParameter", "Invalid parameter: TopicArn")
		case form.Get("TopicArn") != topicARN:
			snsError(w, http.StatusNotFound, "NotFound", "Topic does not exist")
		case message == "" || len(message) > maxSNSMessageBytes || !utf8.ValidString(message):
			snsError(w, http.StatusBadRequest, "InvalidParameter", "Invalid parameter: Message is empty, too long or not UTF-8")
		case (fifo || form.Has("MessageGroupId")) && !snsToken.MatchString(form.Get("MessageGroupId")):
			snsError(w, http.StatusBadRequest, "InvalidParameter", "Invalid parameter: MessageGroupId is missing or malformed")
		case fifo && !snsToken.MatchString(form.Get("MessageDeduplicationId")), !fifo && form.Has("MessageDeduplicationId"):
			snsError(w, http.StatusBadRequest, "InvalidParameter", "Invalid parameter: MessageDeduplicationId does not suit the topic")
		default:
			if _, repeated := seen.LoadOrStore(form.Get("MessageDeduplicationId"), true); !fifo || !repeated {
				s.add(Message{Body: []byte(message)})
			}
			fmt.Fprintf(w, `<PublishResponse xmlns=%q><PublishResult><MessageId>%s</MessageId></PublishResult>`+
				`<ResponseMetadata><RequestId>%s</RequestId></ResponseMetadata></PublishResponse>`, snsNamespace, uuid.New(), uuid.New())
		}
	}, options...)
	return s
}

func snsError(w http.ResponseWriter, status int, code, message string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, `<ErrorResponse xmlns=%q><Error><Type>Sender</Type><Code>%s</Code><Message>%s</Message></Error>`+
		`<RequestId>%s</RequestId></ErrorResponse>`, snsNamespace, code, html.EscapeString(message), uuid.New())
}
