package perf

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	notifyURN = "urn:perf:webhook:::events"
	// notifyBudgetPercent is what a notification on every PUT may cost.
	notifyBudgetPercent = 15
	deliveryLimit       = time.Minute
)

// receiver is a webhook that counts events. It shares the processors with the
// server, so it reads no more of HTTP than it must.
type receiver struct {
	listener         net.Listener
	events           atomic.Int64
	eventsPerRequest int
}

func startReceiver(eventsPerRequest int) (*receiver, error) {
	listener, err := net.Listen("tcp", anyLoopbackPort)
	if err != nil {
		return nil, err
	}
	r := &receiver{listener: listener, eventsPerRequest: eventsPerRequest}
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(conn)
		}
	}()
	return r, nil
}

// serve ends when the server does.
func (r *receiver) serve(conn net.Conn) {
	defer conn.Close()
	out := bufio.NewWriter(conn)
	in := bufio.NewReaderSize(answerFirst{conn, out}, (64+r.eventsPerRequest)<<10)
	for {
		bodyBytes, err := readHead(in)
		if err != nil {
			return
		}
		body, err := in.Peek(bodyBytes)
		if err != nil {
			return
		}
		r.events.Add(int64(bytes.Count(body, []byte(`"eventName":"ObjectCreated:Put"`))))
		_, _ = in.Discard(bodyBytes) // They are in the buffer.
		if _, err := out.WriteString("HTTP/1.1 204 No Content\r\n\r\n"); err != nil {
			return
		}
	}
}

// answerFirst sends the answers so far before it waits for more requests.
// So requests that arrived together are answered in one write.
type answerFirst struct {
	io.Reader
	answers *bufio.Writer
}

func (a answerFirst) Read(p []byte) (int, error) {
	if err := a.answers.Flush(); err != nil {
		return 0, err
	}
	return a.Reader.Read(p)
}

func readHead(in *bufio.Reader) (bodyBytes int, err error) {
	for {
		line, err := in.ReadSlice('\n')
		if err != nil || len(line) <= len("\r\n") {
			return bodyBytes, err
		}
		if value, ok := bytes.CutPrefix(line, []byte("Content-Length:")); ok {
			if bodyBytes, err = strconv.Atoi(string(bytes.TrimSpace(value))); err != nil {
				return 0, err
			}
		}
	}
}

// await returns once there is an event for each object, and no more.
func (r *receiver) await(ctx context.Context, objects int64) error {
	ctx, cancel := context.WithTimeout(ctx, deliveryLimit)
	defer cancel()
	for r.events.Load() < objects && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	if events := r.events.Load(); events != objects {
		return fmt.Errorf("%d events arrived for %d objects", events, objects)
	}
	return nil
}

// defineEndpoint points the server at the receiver. A binary without the
// command is left to refuse the bucket's configuration.
func (srv *server) defineEndpoint(ctx context.Context, binary string) error {
	path := filepath.Join(srv.dir, "endpoint.json")
	if err := os.WriteFile(path, fmt.Appendf(nil, `{"urn": %q, "uri": "http://%s/", "events_per_request": %d}`,
		notifyURN, srv.receiver.listener.Addr(), srv.receiver.eventsPerRequest), 0o600); err != nil {
		return err
	}
	cmd := srv.command(ctx, binary, "admin", "endpoint", "set", "default", path)
	cmd.Env = append(cmd.Env, "PENSTOCK_ADMIN_ENDPOINT="+srv.adminURL, "PENSTOCK_ACCESS_KEY="+accessKey, "PENSTOCK_SECRET_KEY="+srv.secretKey)
	output, err := cmd.CombinedOutput()
	if err != nil && !bytes.Contains(output, []byte("unknown command")) {
		return errors.Join(err, errors.New(tail(string(output))))
	}
	return nil
}

// judgedMetrics are a scenario's metrics. Against plain PUTs only the rate is
// judged: it counts the time until the last event, on processors that do all the work.
func (c *Config) judgedMetrics(s scenario) []metric {
	metrics := s.metrics()
	if c.PlainBase && s.notifies() {
		metrics = metrics[:1]
		metrics[0].budgetPercent = notifyBudgetPercent
	}
	return metrics
}
