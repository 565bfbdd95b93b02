// Package api answers S3 requests. One table lists every operation, and a
// request reaches its handler only after it is authenticated and authorized.
// A handler then parses, calls package object, and answers.
package api

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/netio"
	"github.com/penstock/penstock/s3proto"
)

// Config is what a Server is made from.
type Config struct {
	Objects *object.Store
	Wire    s3proto.Config
	// AccessKey and SecretKey are those of the default tenant's root.
	AccessKey, SecretKey string
	// Ready reports whether the node can serve.
	Ready func() bool
	// OnRequest is called as each authorized request begins.
	OnRequest func()
	Logger    *slog.Logger
}

// Server serves S3 connections.
type Server struct {
	Config
	operations map[s3proto.Route]*operation
}

// New returns a Server.
func New(cfg Config) *Server {
	s := &Server{Config: cfg, operations: map[s3proto.Route]*operation{}}
	for _, op := range operations() {
		s.operations[op.route] = &op
	}
	return s
}

// call is one request on its way through the server. It and the memory that it
// keeps for reuse belong to the handler until that returns.
type call struct {
	*Server
	req  *s3proto.Request
	resp *s3proto.Response
	// secure reports that the request came over TLS.
	secure bool
	op     *operation
	// tenant is the caller's, or "" if the request is not signed.
	tenant string
	bucket *object.Bucket
	// requireAll is the consistency level "all".
	requireAll bool

	object   object.Object
	scratch  []byte
	metadata meta.Pairs
}

var calls = sync.Pool{New: func() any { return new(call) }}

// ServeConn serves requests until the connection ends.
func (s *Server) ServeConn(conn *netio.Conn) {
	wire := s3proto.NewConn(conn, &s.Wire)
	defer wire.Release()
	for {
		req, resp, err := wire.Next()
		if err != nil {
			break
		}
		conn.BeginRequest(req.ContentLength)
		if conn.Closing() {
			resp.CloseAfter()
		}
		s.serve(req, resp, conn.Secure())
		if !wire.Finish() {
			break
		}
		conn.EndRequest()
	}
	if wire.Linger() {
		conn.Linger()
	}
}

func (s *Server) serve(req *s3proto.Request, resp *s3proto.Response, secure bool) {
	c := calls.Get().(*call)
	c.Server, c.req, c.resp, c.secure = s, req, resp, secure
	c.op, c.tenant, c.bucket = nil, "", nil
	defer func() {
		if cause := recover(); cause != nil {
			resp.CloseAfter()
			c.fail(fmt.Errorf("panic: %v\n%s", cause, debug.Stack()))
			return
		}
		calls.Put(c)
	}()
	if err := c.run(); err != nil {
		c.fail(err)
	}
}

func (c *call) run() error {
	c.op = c.operations[c.req.Route]
	if c.op != nil && c.op.access == public {
		return c.op.handle(c)
	}
	if err := c.authenticate(); err != nil {
		return err
	}
	if c.op == nil {
		return unknownOperation(c.req.Route)
	}
	if err := c.authorize(); err != nil {
		return err
	}
	c.OnRequest()
	if err := c.checkCommonHeaders(); err != nil {
		return err
	}
	return c.op.handle(c)
}

// fail answers with an error, and logs those that are the server's fault.
func (c *call) fail(err error) {
	if errors.Is(err, errClientGone) {
		c.resp.CloseAfter()
		return
	}
	answer := s3Error(err)
	if _, expected := errors.AsType[*s3proto.Error](err); !expected && answer.Status >= 500 {
		name := "unknown"
		if c.op != nil {
			name = c.op.name
		}
		c.Logger.Error("request failed", "operation", name, "request", string(c.resp.RequestID()),
			"bucket", string(c.req.Bucket), "key", string(c.req.Key), "error", err)
	}
	c.resp.Error(answer)
}

// errClientGone stands for a failure to write the answer, which nobody can be
// told about.
var errClientGone = errors.New("the client has gone")

// Write sends body bytes.
func (c *call) Write(p []byte) (int, error) {
	n, err := c.resp.Write(p)
	if err != nil {
		return n, errClientGone
	}
	return n, nil
}

// sendXML closes the root element and sends the document.
func (c *call) sendXML(x *s3proto.XML, root string) error {
	x.Close(root)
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
