package remote

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"unicode"

	"github.com/aws/smithy-go"
)

const maxErrorBytes = 512

var messageWord = regexp.MustCompile(`(?i)\bmessage\b`)

// refusal is the far side's verdict on one message, which no retry would change.
type refusal struct{ error }

func (r refusal) Unwrap() error { return r.error }

// Permanent reports whether the far side refused this message or object for good.
// An endpoint that is down, slow, throttling or misconfigured has not: what was
// meant for it can still be delivered once it is mended.
func Permanent(err error) bool {
	if errors.As(err, new(refusal)) {
		return true
	}
	switch Status(err) {
	case http.StatusRequestEntityTooLarge, http.StatusRequestHeaderFieldsTooLarge:
		return true
	}
	var api smithy.APIError
	if !errors.As(err, &api) {
		return false
	}
	switch api.ErrorCode() {
	case "EntityTooLarge", "MetadataTooLarge", "RequestHeaderSectionTooLarge", "InvalidTag", "InvalidArgument",
		"KeyTooLongError", "InvalidURI", "InvalidObjectName", "XMinioInvalidObjectName", "XMinioInvalidResourceName":
		return true
	case "InvalidParameter", "ParameterValueInvalid":
		// SNS has the same code for a bad message, a bad topic and a parameter that the topic lacks.
		return messageWord.MatchString(api.ErrorMessage()) && !strings.Contains(api.ErrorMessage(), "Arn")
	}
	return false
}

// statusError is an HTTP answer other than 2xx. It gives its status as the AWS SDK's errors do.
type statusError struct {
	service string
	status  int
}

func (e statusError) HTTPStatusCode() int { return e.status }

func (e statusError) Error() string {
	return fmt.Sprintf("the %s answered %d %s", e.service, e.status, http.StatusText(e.status))
}

// Status returns the HTTP status that an error reports, or zero.
func Status(err error) int {
	var answer interface{ HTTPStatusCode() int }
	if errors.As(err, &answer) {
		return answer.HTTPStatusCode()
	}
	return 0
}

// Throttled reports whether the far side asked for fewer requests.
func Throttled(err error) bool {
	status := Status(err)
	return status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable
}

// cleaned is an error whose text is safe to log and to show.
type cleaned struct {
	text  string
	cause error
}

func (c *cleaned) Error() string { return c.text }
func (c *cleaned) Unwrap() error { return c.cause }

// clean makes one short line of an error, without any secret that the far side echoed.
func clean(err error, secrets ...string) error {
	if err == nil {
		return nil
	}
	text := err.Error()
	for _, secret := range secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "[secret]")
		}
	}
	if len(text) > maxErrorBytes {
		text = text[:maxErrorBytes] + "..."
	}
	return &cleaned{cause: err, text: strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, text)}
}

func (e *Endpoint) secrets() []string {
	if e.Password == "" {
		return []string{e.SecretKey}
	}
	return []string{base64.StdEncoding.EncodeToString([]byte(e.Username + ":" + e.Password)), e.Password}
}
