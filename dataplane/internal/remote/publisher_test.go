package remote

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/smithy-go"

	"github.com/penstock/penstock/test/counterpart"
)

const (
	hookURN  = "urn:mysite:webhook:::hook"
	snsURN   = "urn:mysite:sns:::topic"
	kafkaURN = "urn:mysite:kafka:::topic"
)

type subscriber struct {
	endpoint Endpoint
	inbox    *counterpart.Inbox
	faults   *counterpart.Switch
}

// eachSubscriber tests every kind of publisher, with TLS and credentials.
func eachSubscriber(t *testing.T, test func(*testing.T, subscriber)) {
	run := func(name string, start func(*testing.T) subscriber) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start(t))
		})
	}
	run("webhook", func(t *testing.T) subscriber {
		c := counterpart.NewWebhook(t, counterpart.TLS, counterpart.BasicAuth)
		return subscriber{withPassword(Endpoint{URN: hookURN, URI: c.URL + "/hook?token=1", CACert: c.CACert}), &c.Inbox, &c.Switch}
	})
	run("sns", func(t *testing.T) subscriber {
		c := counterpart.NewSNS(t, snsURN, counterpart.TLS)
		return subscriber{withKey(Endpoint{URN: snsURN, URI: c.URL, CACert: c.CACert}), &c.Inbox, &c.Switch}
	})
	run("kafka", func(t *testing.T) subscriber {
		c := counterpart.NewKafka(t, "topic", counterpart.TLS, counterpart.SASLPlain)
		return subscriber{withPassword(Endpoint{URN: kafkaURN, URI: c.URL, CACert: c.CACert}), &c.Inbox, &c.Switch}
	})
}

func withPassword(e Endpoint) Endpoint {
	e.Username, e.Password = counterpart.Username, counterpart.Password
	return e
}

func withKey(e Endpoint) Endpoint {
	e.AccessKey, e.SecretKey = counterpart.AccessKey, counterpart.SecretKey
	return e
}

func publisher(t *testing.T, e Endpoint) Publisher {
	p := must(NewPublisher(e))
	t.Cleanup(p.Close)
	return p
}

func numbered(n int) (messages []Message) {
	for i := range n {
		messages = append(messages, Message{Key: fmt.Append(nil, "key", i%8), Body: fmt.Appendf(nil, `{"n":"%03d &+ü"}`, i)})
	}
	return messages
}

// publishEach sends messages in turn, and returns how many arrived before the first error.
func publishEach(ctx context.Context, p Publisher, messages []Message) (int, error) {
	for i, message := range messages {
		if err := p.Publish(ctx, message); err != nil {
			return i, err
		}
	}
	return len(messages), nil
}

func randomBytes(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestMessagesArriveInOrderForEachKey(t *testing.T) {
	eachSubscriber(t, func(t *testing.T, s subscriber) {
		sent := numbered(40)
		if n := must(publishEach(t.Context(), publisher(t, s.endpoint), sent)); n != len(sent) {
			t.Fatalf("delivered %d", n)
		}
		last := map[string]int{}
		for _, got := range s.inbox.Wait(t, len(sent)) {
			place := 1 + slices.IndexFunc(sent, func(m Message) bool { return bytes.Equal(m.Body, got.Body) })
			if place <= last[string(got.Key)] || s.endpoint.URN == kafkaURN && !bytes.Equal(got.Key, sent[place-1].Key) {
				t.Fatalf("%s with the key %q is out of place", got.Body, got.Key)
			}
			last[string(got.Key)] = place
		}
	})
}

func faults() map[string]func(*counterpart.Switch) {
	return map[string]func(*counterpart.Switch){
		"down":      (*counterpart.Switch).Down,
		"stalled":   (*counterpart.Switch).Stall,
		"trickling": (*counterpart.Switch).Trickle,
		"429":       func(s *counterpart.Switch) { s.Throttle(429) },
		"503":       func(s *counterpart.Switch) { s.Throttle(503) },
	}
}

// eachFault runs its subtests at once, whatever -parallel says: they only wait.
func eachFault(t *testing.T, test func(*testing.T, func(*counterpart.Switch))) {
	done := make(chan bool)
	for name, fault := range faults() {
		go func() { done <- t.Run(name, func(t *testing.T) { test(t, fault) }) }()
	}
	for range faults() {
		<-done
	}
}

func TestAPublisherOutlivesEveryFault(t *testing.T) {
	eachFault(t, func(t *testing.T, fault func(*counterpart.Switch)) {
		eachSubscriber(t, func(t *testing.T, s subscriber) {
			s.endpoint.TimeoutSeconds = 0.3
			p := publisher(t, s.endpoint)
			deliver := func(m []Message) {
				counterpart.Eventually(t, "delivery", func() bool {
					_, err := publishEach(t.Context(), p, m)
					return err == nil
				})
			}
			sent := numbered(2)
			deliver(sent[:1])
			fault(s.faults)
			n, err := publishEach(t.Context(), p, sent[1:])
			if wantTransient(t, err); n != 0 {
				t.Fatalf("delivered %d", n)
			}
			s.faults.Up()
			deliver(sent[1:])
			counterpart.Eventually(t, "the message", func() bool {
				return slices.ContainsFunc(s.inbox.Messages(), func(m counterpart.Message) bool { return bytes.Equal(m.Body, sent[1].Body) })
			})
		})
	})
}

func TestASlowEndpointIsWaitedFor(t *testing.T) {
	eachSubscriber(t, func(t *testing.T, s subscriber) {
		s.faults.Slow(10 * time.Millisecond)
		must(publishEach(t.Context(), publisher(t, s.endpoint), numbered(2)))
		s.faults.WaitFaults(t, 2)
		s.inbox.Wait(t, 2)
	})
}

func TestAClientCertificateIsPresented(t *testing.T) {
	public, private, err := ed25519.GenerateKey(nil)
	wantError(t, err, nil)
	template := &x509.Certificate{}
	certificate := must(x509.CreateCertificate(rand.NewChaCha8([32]byte{}), template, template, public, private))
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	server.StartTLS()
	defer server.Close()
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	must(publishEach(t.Context(), publisher(t, Endpoint{
		URN: hookURN, URI: server.URL, CACert: encode("CERTIFICATE", server.Certificate().Raw),
		ClientCert: encode("CERTIFICATE", certificate), ClientKey: encode("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(private))),
	}), numbered(1)))
}

func TestPublishEndsWithItsContext(t *testing.T) {
	eachSubscriber(t, func(t *testing.T, s subscriber) {
		s.faults.Stall()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		p, result := publisher(t, s.endpoint), make(chan error, 1)
		go func() {
			_, err := publishEach(ctx, p, numbered(1))
			result <- err
		}()
		s.faults.WaitFaults(t, 1)
		cancel()
		wantError(t, <-result, context.Canceled)
	})
}

func TestBadCredentialsAndUnknownAuthoritiesAreNotPermanent(t *testing.T) {
	eachSubscriber(t, func(t *testing.T, s subscriber) {
		wrong, distrustful := s.endpoint, s.endpoint
		wrong.Password, wrong.SecretKey = strings.ToUpper(wrong.Password), strings.ToUpper(wrong.SecretKey)
		distrustful.CACert = ""
		for _, e := range []Endpoint{wrong, distrustful} {
			_, err := publishEach(t.Context(), publisher(t, e), numbered(1))
			wantTransient(t, err)
		}
	})
}

func TestARefusedMessageIsPermanentAndThoseBeforeItCount(t *testing.T) {
	eachSubscriber(t, func(t *testing.T, s subscriber) {
		sent := numbered(4)
		sent[2].Body = randomBytes(1<<20 + 1)
		if n, err := publishEach(t.Context(), publisher(t, s.endpoint), sent); n != 2 || !Permanent(err) {
			t.Fatalf("got %d, %v", n, err)
		}
		s.inbox.Wait(t, 2)
	})
}

func TestAMissingTopicIsNotPermanent(t *testing.T) {
	for _, e := range []Endpoint{
		withKey(Endpoint{URN: snsURN, URI: counterpart.NewSNS(t, snsURN+"2").URL}),
		{URN: kafkaURN, URI: counterpart.NewKafka(t, "other").URL},
	} {
		_, err := publishEach(t.Context(), publisher(t, e), numbered(1))
		wantTransient(t, err)
	}
}

func TestAFIFOTopicGetsEachMessageOnce(t *testing.T) {
	c := counterpart.NewSNS(t, snsURN+".fifo")
	p, sent := publisher(t, withKey(Endpoint{URN: snsURN + ".fifo", URI: c.URL})), numbered(3)
	sent[0].Key, sent[1].Key = nil, randomBytes(1024)
	must(publishEach(t.Context(), p, sent[:2]))
	must(publishEach(t.Context(), p, sent))
	if got := c.Messages(); len(got) != len(sent) {
		t.Fatalf("%d messages arrived", len(got))
	}
}

func TestAParameterThatATopicLacksIsNotPermanent(t *testing.T) {
	wantTransient(t, &smithy.GenericAPIError{Code: "InvalidParameter", Message: "Invalid parameter: MessageGroupId is missing"})
}

func TestKafkaAuthenticatesBySCRAM(t *testing.T) {
	for name, option := range map[string]counterpart.Option{"SCRAM-SHA-256": counterpart.SASLScram256, "SCRAM-SHA-512": counterpart.SASLScram512} {
		c := counterpart.NewKafka(t, "topic", option)
		must(publishEach(t.Context(), publisher(t, withPassword(Endpoint{URN: kafkaURN, URI: c.URL, SASL: name})), numbered(1)))
		c.Wait(t, 1)
	}
}

func TestKafkaDialsOnlyListedBrokers(t *testing.T) {
	c := counterpart.NewKafka(t, "topic")
	e := Endpoint{URN: kafkaURN, URI: "http://" + c.Brokers[0]}
	_, err := publishEach(t.Context(), publisher(t, e), numbered(8))
	wantError(t, err, errUnlistedBroker)
	if wantTransient(t, err); !strings.Contains(err.Error(), c.Brokers[1]) {
		t.Fatalf("%v does not name the broker", err)
	}
	e.Brokers = c.Brokers[1:]
	must(publishEach(t.Context(), publisher(t, e), numbered(8)))
	c.Wait(t, 8)
}

func TestErrorsHoldNoSecretThatTheFarSideEchoes(t *testing.T) {
	echo := counterpart.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		w.WriteHeader(http.StatusUnauthorized)
		fmt.Fprintf(w, `{"error":{"type":"echo","reason":"%s\n%s %s"}}`, r.Header.Get("Authorization"), password, r.RequestURI)
	})
	e := withPassword(Endpoint{URN: hookURN, URI: echo.URL + "/?token=hush"})
	_, answered := publishEach(t.Context(), publisher(t, e), numbered(1))
	indexed := must(NewIndex(withPassword(Endpoint{URN: indexURN, URI: echo.URL}))).Delete(t.Context(), "id")
	echo.Down()
	_, dropped := publishEach(t.Context(), publisher(t, e), numbered(1))
	for _, err := range []error{answered, indexed, dropped} {
		for _, secret := range append(e.secrets(), "hush", "\n") {
			if err == nil || strings.Contains(err.Error(), secret) {
				t.Errorf("got %v, want an error without %q", err, secret)
			}
		}
	}
}

func TestKafkaRefusesOnlyTheMessageAtFaultInABatch(t *testing.T) {
	c := counterpart.NewKafka(t, "topic")
	c.RefuseBatchesWith("poison")
	p := publisher(t, Endpoint{URN: kafkaURN, URI: c.URL})
	var sending sync.WaitGroup
	for i := range 40 {
		sending.Go(func() {
			message := Message{Key: []byte("key"), Body: []byte("ok")}
			if i%10 == 5 {
				message.Body = []byte("poison")
			}
			if err := p.Publish(t.Context(), message); Permanent(err) != (i%10 == 5) {
				t.Errorf("%s: got %v", message.Body, err)
			}
		})
	}
	sending.Wait()
}

func TestAKafkaPartitionWithoutALeaderTiesUpOnlySoManyCalls(t *testing.T) {
	c := counterpart.NewKafka(t, "topic")
	c.LoseLeaderOf("stuck")
	p, results := publisher(t, Endpoint{URN: kafkaURN, URI: c.URL}), make(chan error, MaxPartitionRecords+1)
	for range cap(results) {
		go func() { results <- p.Publish(t.Context(), Message{Key: []byte("stuck")}) }()
	}
	wantError(t, <-results, errPartitionFull)
	for _, message := range numbered(8) {
		if !c.SharePartition(string(message.Key), "stuck") {
			wantError(t, p.Publish(t.Context(), message), nil)
		}
	}
	c.Wait(t, 1)
}
