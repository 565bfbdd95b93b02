package counterpart

import (
	"bytes"
	"context"
	"crypto/tls"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

// Kafka is a kfake cluster of two brokers, with one topic of four partitions. Its Inbox
// is what a consumer has read from the topic, so it is in order for each key only.
// The test fails if a producer is not idempotent or does not wait for all replicas.
type Kafka struct {
	Switch
	Inbox
	// URL lists both brokers, as an endpoint's uri does.
	URL     string
	Brokers []string
	// CACert is PEM, and empty without TLS.
	CACert string

	// spared has the addresses of the consumer's connections, which meet no faults.
	spared  sync.Map
	cluster *kfake.Cluster
	topic   string
}

// NewKafka starts a cluster. It knows the options TLS, SASLPlain, SASLScram256 and SASLScram512.
func NewKafka(t testing.TB, topic string, options ...Option) *Kafka {
	t.Helper()
	k := &Kafka{}
	var serverTLS, clientTLS *tls.Config
	scheme := "http://"
	if has(options, TLS) {
		scheme = "https://"
		serverTLS, clientTLS, k.CACert = loopbackTLS()
	}
	serverOptions, clientOptions := kafkaSASL(options)
	cluster, err := kfake.NewCluster(append(serverOptions, kfake.NumBrokers(2), kfake.SeedTopics(4, topic),
		kfake.ListenFn(func(string, string) (net.Listener, error) {
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err == nil && serverTLS != nil {
				listener = tls.NewListener(listener, serverTLS)
			}
			return &kafkaListener{listener, k}, err
		}))...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		k.Down()
		cluster.Close()
	})
	k.cluster, k.topic, k.Brokers = cluster, topic, cluster.ListenAddrs()
	k.URL = scheme + k.Brokers[0] + "," + k.Brokers[1]
	for partition := range int32(4) {
		if err := cluster.MoveTopicPartition(topic, partition, partition%2); err != nil {
			t.Fatal(err)
		}
	}
	cluster.ControlKey(kmsg.Produce.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		produce := request.(*kmsg.ProduceRequest)
		checkProduce(t, produce)
		if !k.is(throttling) {
			return nil, nil, false
		}
		k.meet()
		return throttled(produce), nil, true
	})
	k.consume(t, clientTLS, append(clientOptions, kgo.SeedBrokers(k.Brokers...), kgo.ConsumeTopics(topic)))
	return k
}

func (k *Kafka) partitionOf(key string) int32 {
	return int32(kgo.StickyKeyPartitioner(nil).ForTopic(k.topic).Partition(&kgo.Record{Key: []byte(key)}, 4))
}

// SharePartition reports whether two keys go to the same partition.
func (k *Kafka) SharePartition(a, b string) bool { return k.partitionOf(a) == k.partitionOf(b) }

// LoseLeaderOf has a key's partition answer producers with LEADER_NOT_AVAILABLE, until elect is called.
func (k *Kafka) LoseLeaderOf(key string) (elect func()) {
	return k.cluster.Fault(kfake.Fault{
		Keys: []kmsg.Key{kmsg.Produce}, Topic: k.topic, Partitions: []int32{k.partitionOf(key)}, Err: kerr.LeaderNotAvailable, Count: -1,
	}).Remove
}

// RefuseBatchesWith refuses every request that holds a text, as a broker refuses a whole batch for one invalid record.
func (k *Kafka) RefuseBatchesWith(text string) {
	k.cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Err: kerr.InvalidRecord, Count: -1, When: func(request kmsg.Request) bool {
		return bytes.Contains(request.AppendTo(nil), []byte(text))
	}})
}

func kafkaSASL(options []Option) ([]kfake.Opt, []kgo.Opt) {
	mechanism := plain.Auth{User: Username, Pass: Password}.AsMechanism()
	switch auth := (scram.Auth{User: Username, Pass: Password}); {
	case has(options, SASLScram256):
		mechanism = auth.AsSha256Mechanism()
	case has(options, SASLScram512):
		mechanism = auth.AsSha512Mechanism()
	case !has(options, SASLPlain):
		return nil, nil
	}
	return []kfake.Opt{kfake.EnableSASL(), kfake.Superuser(mechanism.Name(), Username, Password)}, []kgo.Opt{kgo.SASL(mechanism)}
}

func checkProduce(t testing.TB, request *kmsg.ProduceRequest) {
	if request.Acks != -1 {
		t.Errorf("a producer asked for acks=%d", request.Acks)
	}
	for _, topic := range request.Topics {
		for _, partition := range topic.Partitions {
			var batch kmsg.RecordBatch
			if err := batch.ReadFrom(partition.Records); err != nil || batch.ProducerID < 0 {
				t.Errorf("a batch has the producer id %d, error %v", batch.ProducerID, err)
			}
		}
	}
}

func throttled(request *kmsg.ProduceRequest) kmsg.Response {
	response := request.ResponseKind().(*kmsg.ProduceResponse)
	for _, topic := range request.Topics {
		answer := kmsg.ProduceResponseTopic{Topic: topic.Topic, TopicID: topic.TopicID}
		for _, partition := range topic.Partitions {
			refused := kmsg.NewProduceResponseTopicPartition()
			refused.Partition, refused.ErrorCode = partition.Partition, kerr.ThrottlingQuotaExceeded.Code
			answer.Partitions = append(answer.Partitions, refused)
		}
		response.Topics = append(response.Topics, answer)
	}
	return response
}

func (k *Kafka) consume(t testing.TB, config *tls.Config, options []kgo.Opt) {
	dial := func(ctx context.Context, network, broker string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, broker)
		if err != nil {
			return nil, err
		}
		k.spared.Store(conn.LocalAddr().String()+broker, true)
		if config != nil {
			conn = tls.Client(conn, config)
		}
		return conn, nil
	}
	client, err := kgo.NewClient(append(options, kgo.Dialer(dial), kgo.DisableClientMetrics(), kgo.FetchMaxWait(100*time.Millisecond))...)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var consumer sync.WaitGroup
	consumer.Go(func() {
		for ctx.Err() == nil {
			client.PollFetches(ctx).EachRecord(func(r *kgo.Record) { k.add(Message{Key: r.Key, Body: r.Value}) })
		}
	})
	t.Cleanup(func() {
		cancel()
		consumer.Wait()
		client.Close()
	})
}

type kafkaListener struct {
	net.Listener
	kafka *Kafka
}

func (l *kafkaListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &kafkaConn{conn, l.kafka}, nil
}

type kafkaConn struct {
	net.Conn
	kafka *Kafka
}

// Read applies the switch to data that has arrived, so that it reaches idle connections too.
func (c *kafkaConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	_, spared := c.kafka.spared.Load(c.RemoteAddr().String() + c.LocalAddr().String())
	for err == nil && !spared && !c.kafka.is(throttling) {
		switch current := c.kafka.admit(context.Background()); current.fault {
		case down:
			c.Close()
			return 0, net.ErrClosed
		case trickling:
			<-current.replaced
		default:
			return n, nil
		}
	}
	return n, err
}
