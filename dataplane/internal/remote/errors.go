package remote

import (
	"encoding/base64"
	"errors"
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
	var api smithy.APIError
	if !errors.As(err, &api) {
		return false
	}
	switch api.ErrorCode() {
	case "EntityTooLarge", "KeyTooLongError", "MetadataTooLarge", "InvalidTag", "InvalidArgument", "InvalidObjectName":
		return true
	case "InvalidParameter", "ParameterValueInvalid":
		// SNS has the same code for a bad message, a bad topic and a parameter that the topic lacks.
		return messageWord.MatchString(api.ErrorMessage()) && !strings.Contains(api.ErrorMessage(), "Arn")
	}
	return false
}

// rejection is an answer that may be about one message, or about all of them.
type rejection struct{ error }

func (r rejection) Unwrap() error { return r.error }

// Rejected reports whether the far side is up and turned this message down, though
// perhaps not for good. Other messages are worth trying at once.
func Rejected(err error) bool { return errors.As(err, new(rejection)) }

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
