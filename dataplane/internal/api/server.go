// Package api answers S3 requests. One table lists every operation, and a
// request reaches its handler only after it is authenticated and authorized.
// A handler then parses, calls package object, and answers.
package api

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"runtime/debug"
	"sync"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/netio"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
)

const (
	// documentBudgetBytes bounds the XML that all requests hold together: their
	// documents, what those decode to, and listings.
	documentBudgetBytes = 128 << 20
	// headBudgetBytes is apart, since heads come before authentication.
	headBudgetBytes = 64 << 20
)

// Config is what a Server is made from.
type Config struct {
	Objects *object.Store
	// Meta is where a configuration opens its queues.
	Meta meta.Store
	Wire s3proto.Config
	// Accounts knows the callers.
	Accounts *accounts.Registry
	// ILM is told of the buckets' choices of policy.
	ILM Policies
	// AllowSSECOverHTTP accepts customers' keys without TLS.
	AllowSSECOverHTTP bool
	// Ready reports whether the node can serve.
	Ready func() bool
	// Absence, if set, says why the node answers no client now.
	Absence func() error
	// OnRequest is called as each authorized request begins.
	OnRequest func()
	Logger    *slog.Logger
	// Audit is nil without an audit log.
	Audit *telemetry.Audit
}

// Server serves S3 connections.
type Server struct {
	Config
	operations map[s3proto.Route]*routed
	// names are those of the operations, as requests counts them.
	names     []string
	requests  *telemetry.Requests
	documents *s3proto.Budget
	queries   *queryGate
}

// routed is an operation with its index in the Server's names.
type routed struct {
	operation
	index int
}

// New returns a Server.
func New(cfg Config) *Server {
	cfg.Wire.Heads = s3proto.NewBudget(headBudgetBytes)
	s := &Server{Config: cfg, operations: map[s3proto.Route]*routed{}, names: []string{unknownIndex: unknownName, identityIndex: identityName}, documents: s3proto.NewBudget(documentBudgetBytes)}
	s.queries = newQueryGate(min(runtime.GOMAXPROCS(0), runtime.NumCPU()))
	for _, op := range operations() {
		s.operations[op.route] = &routed{op, len(s.names)}
		s.names = append(s.names, op.name)
	}
	s.requests = telemetry.NewRequests(s.names)
	return s
}

// call is one request on its way through the server. It and the memory that it
// keeps for reuse belong to the handler until that returns.
type call struct {
	*Server
	req  *s3proto.Request
	resp *s3proto.Response
	conn *netio.Conn
	// claim covers the request's documents until it is answered.
	claim s3proto.Claim
	op    *routed
	// caller is nil if the request is not signed.
	caller *accounts.Caller
	// source is the object that a copy reads.
	source *question
	// intent is filled in by intended, and replica by readReplica.
	intent  intent
	replica *object.ReplicaRequest
	// matching bounds the work of all the policies that the request meets.
	matching policy.Budget
	// room is what the request's data holds of the quota until it is committed.
	room accounts.Reservation
	// judged holds the addressed version's tags, once a policy has asked for them.
	judged object.JudgedTags
	bucket *object.Bucket
	// requireAll is the consistency level "all".
	requireAll bool
	// noOverwrite is set if the caller is denied s3:PutOverwriteObject.
	noOverwrite bool
	// posted marks an upload from a form, and mirrored a write by another store's CloudMirror.
	posted, mirrored bool

	watch   telemetry.Watch
	outcome outcome
	inbound inbound
	line    telemetry.Line

	originRoom object.Origin
	object     object.Object
	scratch    []byte
	metadata   meta.Pairs
}

var calls = sync.Pool{New: func() any { return new(call) }}

// ServeConn serves requests until the connection ends.
func (s *Server) ServeConn(conn *netio.Conn) {
	wire := s3proto.NewConn(conn, &s.Wire)
	defer wire.Release()
	for {
		req, resp, err := wire.Next()
		if err != nil {
			if refusal, ok := errors.AsType[*s3proto.Error](err); ok {
				s.noteMalformed(conn, refusal)
			}
			break
		}
		conn.BeginRequest(req.ContentLength)
		if conn.Closing() {
			resp.CloseAfter()
		}
		if !s.serve(wire, req, resp, conn) {
			break
		}
		conn.EndRequest()
	}
	if wire.Linger() {
		conn.Linger()
	}
}

// serve answers a request, and reports whether the connection can take another.
func (s *Server) serve(wire *s3proto.Conn, req *s3proto.Request, resp *s3proto.Response, conn *netio.Conn) bool {
	c := calls.Get().(*call)
	c.Server, c.req, c.resp, c.conn = s, req, resp, conn
	c.op, c.bucket, c.noOverwrite, c.judged = nil, nil, false, object.JudgedTags{}
	c.caller, c.source, c.replica = nil, nil, nil
	c.intent, c.matching = intent{}, policy.Budget{}
	c.posted, c.mirrored = false, false
	c.claim.Budget = s.documents
	c.begin()
	sound := c.answer()
	reusable := c.finish(wire)
	if sound {
		calls.Put(c)
	}
	return reusable
}

// answer runs the request. It returns false after a panic, which may have left c in any state.
func (c *call) answer() (sound bool) {
	defer func() {
		c.claim.Release()
		if cause := recover(); cause != nil {
			c.resp.CloseAfter()
			c.log("request panicked", fmt.Errorf("%v\n%s", cause, debug.Stack()))
			c.outcome.failed(s3proto.ErrInternal)
			c.resp.Error(s3proto.ErrInternal)
		}
	}()
	if err := c.run(); err != nil {
		c.fail(err)
	}
	return true
}

func (c *call) run() error {
	if c.op = c.operations[c.req.Route]; c.op != nil {
		c.outcome.operation = c.op.index
	}
	if c.Absence != nil { // Or each request would wait out the database's timeout.
		if err := c.Absence(); err != nil {
			return s3proto.ErrServiceUnavailable.WithMessage(sentence(err.Error()))
		}
	}
	c.writeCORS()
	c.writeRegion()
	if c.op != nil && c.op.access == public {
		return c.op.handle(c)
	}
	if err := c.authenticate(); err != nil {
		return err
	}
	if c.op == nil {
		return unknownOperation(c.req.Route)
	}
	return c.perform()
}

// perform is the only way to the handler of an operation that is not public.
func (c *call) perform() error {
	defer c.room.Release()
	if err := c.authorize(); err != nil {
		return err
	}
	c.OnRequest()
	if err := c.checkCommonHeaders(); err != nil {
		return err
	}
	return c.hideAbsence(c.op.handle(c))
}

// fail answers with an error.
func (c *call) fail(err error) {
	if errors.Is(err, errClientGone) {
		c.outcome.status, c.outcome.code = statusClientGone, "ClientGone"
		c.resp.CloseAfter()
		return
	}
	answer := c.answerTo(err)
	if errors.Is(answer, s3proto.ErrSlowDown) {
		c.conn.ShedSlow()
	}
	c.claim.Release() // The client may take its time over the answer.
	c.watch.Enter(telemetry.Network)
	c.describeError(answer, err)
	c.resp.Error(answer)
}

// answerTo is s3Error for what the request fails with. It logs what is the server's fault.
func (c *call) answerTo(err error) *s3proto.Error {
	answer := s3Error(err)
	c.outcome.failed(answer)
	if _, expected := errors.AsType[*s3proto.Error](err); !expected && answer.Status >= 500 {
		c.log("request failed", err)
	}
	return answer
}

func (c *call) log(message string, err error) {
	c.Logger.Error(message, "operation", c.names[c.outcome.operation], "request", string(c.resp.RequestID()),
		"bucket", string(c.req.Bucket), "key", string(c.req.Key), "error", err)
}

// errClientGone stands for a failure to write the answer, which nobody can be
// told about.
var errClientGone = errors.New("the client has gone")

// Write sends body bytes.
func (c *call) Write(p []byte) (int, error) {
	defer c.watch.Enter(c.watch.Enter(telemetry.Network))
	n, err := c.resp.Write(p)
	if err != nil {
		return n, errClientGone
	}
	return n, nil
}

// sendXML closes the root element and sends the document.
func (c *call) sendXML(x *s3proto.XML, root string) error {
	x.Close(root)
	defer c.watch.Enter(c.watch.Enter(telemetry.Network))
	if c.resp.SendXML(x) != nil {
		return errClientGone
	}
	return nil
}

func newDocument(root string) *s3proto.XML {
	x := s3proto.NewXML()
	x.Root(root)
	return x
}
