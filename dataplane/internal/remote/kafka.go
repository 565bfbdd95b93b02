package remote

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

const defaultKafkaPort = "9092"

var (
	errUnlistedBroker = errors.New("it is neither in the endpoint's uri nor among its brokers")
	errClosed         = errors.New("the publisher is closed")
)

// parseBrokers returns the URI with its first broker only, and every broker's host:port.
func parseBrokers(uri string, more []string) (first string, brokers []string, err error) {
	scheme, hosts, _ := strings.Cut(strings.TrimSuffix(uri, "/"), "://")
	for _, host := range append(strings.Split(hosts, ","), more...) {
		u, err := url.Parse("//" + host)
		if err != nil || u.Host != host || u.Hostname() == "" || !validPort(cmp.Or(u.Port(), defaultKafkaPort)) {
			return "", nil, errors.New("uri is not of the form http[s]://host:port,host:port, or a broker is not host:port")
		}
		broker := strings.ToLower(net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultKafkaPort)))
		if !slices.Contains(brokers, broker) {
			brokers = append(brokers, broker)
		}
	}
	return scheme + "://" + brokers[0], brokers, nil
}

// mechanism is nil if the endpoint names an unknown one.
func (e *Endpoint) mechanism() sasl.Mechanism {
	switch strings.ToUpper(e.SASL) {
	case "", "PLAIN":
		return plain.Auth{User: e.Username, Pass: e.Password}.AsMechanism()
	case "SCRAM-SHA-256":
		return scram.Auth{User: e.Username, Pass: e.Password}.AsSha256Mechanism()
	case "SCRAM-SHA-512":
		return scram.Auth{User: e.Username, Pass: e.Password}.AsSha512Mechanism()
	}
	return nil
}

type kafka struct {
	endpoint Endpoint
	target   target

	mu       sync.Mutex
	producer *producer
	closed   bool
}

func (k *kafka) Publish(ctx context.Context, messages []Message) (int, error) {
	delivered, err := k.produce(ctx, messages)
	if Permanent(err) && len(messages) > 1 {
		// A broker refuses a batch as a whole. Sending singly finds the message at fault.
		for ; delivered < len(messages); delivered++ {
			if _, err = k.produce(ctx, messages[delivered:delivered+1]); err != nil {
				break
			}
		}
	}
	return delivered, clean(err, k.endpoint.secrets()...)
}

func (k *kafka) produce(ctx context.Context, messages []Message) (int, error) {
	p, err := k.current()
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, k.target.timeout, errTooSlow)
	defer cancel()
	delivered, err := p.produce(ctx, messages)
	if err != nil && !Permanent(err) {
		// What is still buffered must not arrive after messages that are sent later.
		p.fail(err)
		p.close()
	}
	return delivered, err
}

// current returns a producer that has not failed.
func (k *kafka) current() (p *producer, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.closed {
		return nil, errClosed
	}
	if k.producer != nil && k.producer.alive.Err() != nil {
		k.producer.close()
		k.producer = nil
	}
	if k.producer == nil {
		k.producer, err = newProducer(&k.endpoint, k.target)
	}
	return k.producer, err
}

func (k *kafka) Close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.closed = true
	if k.producer != nil {
		k.producer.fail(errClosed)
		k.producer.close()
	}
}

// producer is a Kafka client that serves until its first failure.
type producer struct {
	target target
	client *kgo.Client
	alive  context.Context
	fail   context.CancelCauseFunc
	close  func()

	mu          sync.Mutex
	unreachable map[string]error // by broker
}

func newProducer(e *Endpoint, t target) (*producer, error) {
	p := &producer{target: t, unreachable: map[string]error{}}
	p.alive, p.fail = context.WithCancelCause(context.Background())
	options := []kgo.Opt{
		kgo.WithContext(p.alive), kgo.SeedBrokers(t.brokers...), kgo.Dialer(p.dial), kgo.WithHooks(p),
		kgo.ClientID("penstock"), kgo.DisableClientMetrics(),
		kgo.BrokerMaxReadBytes(maxAnswerBytes), kgo.FetchMaxBytes(maxAnswerBytes),
		kgo.DefaultProduceTopic(t.urn.Resource), kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.AllowIdempotentProduceCancellation(), kgo.ProducerLinger(0),
		kgo.MetadataMinAge(250 * time.Millisecond), kgo.UnknownTopicRetries(1),
	}
	if e.Username != "" {
		options = append(options, kgo.SASL(e.mechanism()))
	}
	var err error
	if p.client, err = kgo.NewClient(options...); err != nil {
		p.fail(err)
		return nil, err
	}
	p.close = sync.OnceFunc(p.client.Close)
	return p, nil
}

func (p *producer) dial(ctx context.Context, network, broker string) (net.Conn, error) {
	if !slices.Contains(p.target.brokers, strings.ToLower(broker)) {
		err := fmt.Errorf("the cluster advertises the broker %q: %w", broker, errUnlistedBroker)
		p.fail(err)
		return nil, err
	}
	dialer := &net.Dialer{Timeout: p.target.timeout}
	if p.target.tls != nil {
		return (&tls.Dialer{NetDialer: dialer, Config: p.target.tls}).DialContext(ctx, network, broker)
	}
	return dialer.DialContext(ctx, network, broker)
}

// OnBrokerConnect gives up once no broker can be reached. The client would go on trying in silence.
func (p *producer) OnBrokerConnect(meta kgo.BrokerMetadata, _ time.Duration, _ net.Conn, err error) {
	broker := strings.ToLower(net.JoinHostPort(meta.Host, fmt.Sprint(meta.Port)))
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		delete(p.unreachable, broker)
		return
	}
	if errors.Is(err, io.EOF) {
		err = errors.New("it closed the connection, as it may over wrong credentials or the wrong scheme")
	}
	if p.unreachable[broker] = err; len(p.unreachable) >= len(p.target.brokers) {
		p.fail(fmt.Errorf("broker %s: %w", broker, err))
	}
}

func (p *producer) produce(ctx context.Context, messages []Message) (int, error) {
	results := make([]chan error, len(messages))
	for i, message := range messages {
		results[i] = make(chan error, 1)
		// The client may hold a record beyond a call that was given up.
		record := &kgo.Record{Key: bytes.Clone(message.Key), Value: bytes.Clone(message.Body)}
		p.client.Produce(ctx, record, func(_ *kgo.Record, err error) { results[i] <- err })
	}
	for i, result := range results {
		var err error
		select {
		case err = <-result:
		case <-ctx.Done():
			err = ctx.Err()
		case <-p.alive.Done():
			err = p.alive.Err()
		}
		if errors.Is(err, kerr.MessageTooLarge) || errors.Is(err, kerr.RecordListTooLarge) || errors.Is(err, kerr.InvalidRecord) {
			return i, refusal{err}
		}
		if err != nil {
			return i, cmp.Or(context.Cause(p.alive), context.Cause(ctx), err)
		}
	}
	return len(messages), nil
}
