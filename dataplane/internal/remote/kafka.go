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
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

const (
	defaultKafkaPort = "9092"
	// MaxPartitionRecords is the most records that wait for one Kafka partition. Further ones
	// fail at once, so that a partition without a leader cannot tie up all of a caller's requests.
	MaxPartitionRecords = 256
)

var (
	errUnlistedBroker = errors.New("it is neither in the endpoint's uri nor among its brokers")
	errClosed         = errors.New("the publisher is closed")
	errPartitionFull  = errors.New("the key's partition is not taking records; it may have no leader")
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

// kafka lets the client gather concurrent messages into batches.
type kafka struct {
	shared kafkaSession
	// A broker refuses a batch as a whole. So a message is given up only once single,
	// which sends one at a time, has been refused too.
	single     kafkaSession
	singleTurn sync.Mutex
}

func newKafka(e Endpoint, t target) *kafka {
	return &kafka{shared: kafkaSession{endpoint: e, target: t}, single: kafkaSession{endpoint: e, target: t}}
}

func (k *kafka) Publish(ctx context.Context, message Message) error {
	err := k.shared.produce(ctx, message)
	if Permanent(err) {
		k.singleTurn.Lock()
		defer k.singleTurn.Unlock()
		err = k.single.produce(ctx, message)
	}
	return clean(err, k.shared.endpoint.secrets()...)
}

func (k *kafka) Close() {
	k.shared.close()
	k.single.close()
}

// kafkaSession replaces its producer whenever that has failed.
type kafkaSession struct {
	endpoint Endpoint
	target   target

	mu       sync.Mutex
	producer *producer
	closed   bool
}

func (k *kafkaSession) produce(ctx context.Context, message Message) error {
	p, err := k.current()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, k.target.timeout, errTooSlow)
	defer cancel()
	deliveredBefore := p.delivered.Load()
	err = p.produce(ctx, message)
	// A producer that delivers other records meanwhile stays. That keeps the order too:
	// a record that it still holds goes before later ones of its partition, or not at all.
	if err != nil && !Permanent(err) && !errors.Is(err, errPartitionFull) && p.delivered.Load() == deliveredBefore {
		p.fail(err)
		p.close()
	}
	return err
}

// current returns a producer that has not failed.
func (k *kafkaSession) current() (p *producer, err error) {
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

func (k *kafkaSession) close() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.closed = true
	if k.producer != nil {
		k.producer.fail(errClosed)
		k.producer.close()
	}
}

// producer is a Kafka client that serves until it fails as a whole.
type producer struct {
	target target
	client *kgo.Client
	alive  context.Context
	fail   context.CancelCauseFunc
	close  func()

	delivered atomic.Int64

	mu          sync.Mutex
	unreachable map[string]error // by broker
	// partitionOf has the records that await an answer, and waiting counts them by partition.
	partitionOf map[*kgo.Record]int
	waiting     map[int]int
}

func newProducer(e *Endpoint, t target) (*producer, error) {
	p := &producer{target: t, unreachable: map[string]error{}, partitionOf: map[*kgo.Record]int{}, waiting: map[int]int{}}
	p.alive, p.fail = context.WithCancelCause(context.Background())
	options := []kgo.Opt{
		kgo.WithContext(p.alive), kgo.SeedBrokers(t.brokers...), kgo.Dialer(p.dial), kgo.WithHooks(p),
		kgo.ClientID("penstock"), kgo.DisableClientMetrics(),
		kgo.BrokerMaxReadBytes(maxAnswerBytes), kgo.FetchMaxBytes(maxAnswerBytes),
		kgo.DefaultProduceTopic(t.urn.Resource), kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.AllowIdempotentProduceCancellation(), kgo.ProducerLinger(0), kgo.RecordPartitioner(kgo.BasicConsistentPartitioner(p.partitioner)),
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

// noPartition makes the client fail a record.
const noPartition = -1

// partitioner hashes keys as Kafka's own clients do, and turns a record away from a full partition.
func (p *producer) partitioner(topic string) func(*kgo.Record, int) int {
	byKey := kgo.StickyKeyPartitioner(nil).ForTopic(topic)
	return func(record *kgo.Record, partitions int) int {
		partition := byKey.Partition(record, partitions)
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.waiting[partition] >= MaxPartitionRecords {
			partition = noPartition
		}
		p.partitionOf[record] = partition
		p.waiting[partition]++
		return partition
	}
}

// answered gives up a record's place in its partition, and returns its outcome.
func (p *producer) answered(record *kgo.Record, err error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	partition, placed := p.partitionOf[record]
	if placed {
		delete(p.partitionOf, record)
		p.waiting[partition]--
	}
	switch {
	case err == nil:
		p.delivered.Add(1)
	case partition == noPartition:
		return errPartitionFull
	case errors.Is(err, kerr.MessageTooLarge), errors.Is(err, kerr.RecordListTooLarge), errors.Is(err, kerr.InvalidRecord):
		return refusal{err}
	}
	return err
}

func (p *producer) produce(ctx context.Context, message Message) (err error) {
	result := make(chan error, 1)
	// The client may hold a record beyond a call that was given up.
	record := &kgo.Record{Key: bytes.Clone(message.Key), Value: bytes.Clone(message.Body)}
	p.client.Produce(ctx, record, func(record *kgo.Record, err error) { result <- p.answered(record, err) })
	select {
	case err = <-result:
	case <-ctx.Done():
		err = ctx.Err()
	case <-p.alive.Done():
		err = p.alive.Err()
	}
	if err == nil || Permanent(err) {
		return err
	}
	return cmp.Or(context.Cause(p.alive), context.Cause(ctx), err)
}
