package remote

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/sns"
)

// Message is one notification. The caller must leave its slices unchanged until Publish returns.
type Message struct {
	// Key picks the Kafka partition, or the group in a FIFO topic of SNS. Other kinds ignore it.
	Key  []byte
	Body []byte
}

// Publisher sends notifications to one endpoint. It is safe for concurrent use.
type Publisher interface {
	// Publish returns nil once the message has arrived. After an error it may have arrived as well.
	Publish(ctx context.Context, message Message) error
	Close()
}

// NewPublisher returns the publisher for a webhook, sns or kafka endpoint. It does not connect yet.
func NewPublisher(e Endpoint) (Publisher, error) {
	t, err := e.resolve()
	if err != nil {
		return nil, err
	}
	switch t.urn.Kind {
	case KindKafka:
		return newKafka(e, t), nil
	case KindWebhook:
		return newWebhook(e, t), nil
	case KindSNS:
		return newSNS(e, t), nil
	}
	return nil, fmt.Errorf("endpoint %s is not of kind webhook, sns or kafka", e.URN)
}

// httpPublisher publishes with a request for each message.
type httpPublisher struct {
	transport *transport
	secrets   []string
	send      func(ctx context.Context, message Message) error
}

func (p *httpPublisher) Publish(ctx context.Context, message Message) error {
	return clean(p.send(ctx, message), p.secrets...)
}

func (p *httpPublisher) Close() { p.transport.pool.CloseIdleConnections() }

func newWebhook(e Endpoint, t target) Publisher {
	transport, uri := newTransport(t.route), t.url.String()
	return &httpPublisher{transport, e.secrets(), func(ctx context.Context, message Message) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, uri, bytes.NewReader(message.Body))
		if err != nil {
			return err
		}
		request.Header.Set("Content-Type", "application/json")
		// Marks the POST as one to send again if an idle connection turns out to be closed.
		request.Header["Idempotency-Key"] = nil
		if e.Username != "" {
			request.SetBasicAuth(e.Username, e.Password)
		}
		// The answer's text is left out of errors: it may repeat a token in the URI.
		status, _, err := transport.exchange(request)
		if status == 0 {
			return err
		}
		if status/100 == 2 {
			return nil
		}
		err = statusError{"webhook", status}
		// A 400 is no verdict on the message: servers also give it to plain HTTP on a TLS port.
		if status == http.StatusUnprocessableEntity {
			return refusal{err}
		}
		return err
	}}
}

func newSNS(e Endpoint, t target) Publisher {
	transport := newTransport(t.route)
	client := sns.New(sns.Options{
		BaseEndpoint: aws.String(t.base()),
		Region:       t.region,
		Credentials:  staticCredentials(e.AccessKey, e.SecretKey),
		HTTPClient:   transport,
		Retryer:      aws.NopRetryer{},
	})
	return &httpPublisher{transport, e.secrets(), func(ctx context.Context, message Message) error {
		input := &sns.PublishInput{TopicArn: &e.URN, Message: aws.String(string(message.Body))}
		// A FIFO topic demands both ids, of at most 128 ASCII characters.
		if strings.HasSuffix(e.URN, ".fifo") {
			input.MessageGroupId, input.MessageDeduplicationId = aws.String(hexSHA256(message.Key)), aws.String(hexSHA256(message.Body))
		}
		_, err := client.Publish(ctx, input)
		return err
	}}
}
