package api

import (
	"io"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/netio"
	"github.com/penstock/penstock/s3proto"
)

const (
	// unknownName stands for malformed requests, and for routes that the table lacks.
	unknownName  = "Unknown"
	unknownIndex = 0
	// identityName is the action of STS that shares its route with AssumeRole.
	identityName  = "GetCallerIdentity"
	identityIndex = 1
	// statusClientGone is what logs commonly give a request whose client left.
	statusClientGone = 499
)

// outcome is what the metrics and the audit log say of a request.
type outcome struct {
	// operation is an index into the Server's names.
	operation int
	// status and code are those of a failure, even if a 200 had been sent before it.
	status  int
	code    string
	bytesIn int64
	// accessKey is set if it is a known one. Any other may be a secret in the wrong place.
	accessKey []byte
	// version is the one that the answer names, if hasVersion is set.
	version    meta.VersionID
	hasVersion bool
	// sourceBucket and sourceKey are what a copy reads.
	sourceBucket string
	sourceKey    []byte
	// deletions are those of a DeleteObjects.
	deletions []object.Deletion
}

func (o *outcome) failed(e *s3proto.Error) { o.status, o.code = e.Status, e.Code }

// Requests returns the counts of the requests served.
func (s *Server) Requests() *telemetry.Requests { return s.requests }

func (c *call) begin() {
	c.watch.Begin(c.requests)
	c.watch.Expect(c.req.ContentLength)
	c.object.Watch = &c.watch
}

// finish ends the answer, and accounts for the request. It reports whether the
// connection can take another.
func (c *call) finish(wire *s3proto.Conn) bool {
	o, bytesOut := &c.outcome, c.resp.Written()
	if o.status == 0 {
		o.status = c.resp.Status()
	}
	if c.req.Method == head { // Its body is dropped.
		bytesOut = 0
	}
	if c.Audit != nil {
		c.audit(bytesOut)
	}
	c.watch.Enter(telemetry.Network)
	reusable := wire.Finish()
	c.watch.End(o.operation, o.status, o.bytesIn, bytesOut)
	*o = outcome{}
	return reusable
}

// audit takes nothing from the query or the headers but what names an object.
func (c *call) audit(bytesOut int64) {
	l, o := &c.line, &c.outcome
	l.Begin("s3", time.Now())
	l.Bytes("request_id", c.resp.RequestID())
	l.Address(c.conn.RemoteAddr())
	l.Bytes("access_key", o.accessKey)
	if c.caller != nil {
		l.String("tenant", c.caller.Tenant)
		l.String("user", c.caller.User)
	}
	l.String("operation", c.names[o.operation])
	l.Bytes("bucket", c.req.Bucket)
	l.Bytes("key", c.req.Key)
	if o.hasVersion {
		c.scratch = o.version.Append(c.scratch[:0])
		l.Bytes("version", c.scratch)
	} else {
		l.Bytes("version", c.req.Query(s3proto.ParamVersionID))
	}
	l.String("source_bucket", o.sourceBucket)
	l.Bytes("source_key", o.sourceKey)
	if o.deletions != nil {
		l.List("objects", len(o.deletions), func(i int) { auditDeletion(l, &o.deletions[i]) })
	}
	l.Outcome(o.status, o.code, o.bytesIn, bytesOut, c.watch.Elapsed())
	c.Audit.Add(l)
}

func auditDeletion(l *telemetry.Line, d *object.Deletion) {
	l.Bytes("key", d.Key)
	l.Bytes("version", d.VersionID)
	if d.Err != nil {
		l.String("error", s3Error(d.Err).Code)
	}
}

// noteMalformed accounts for a request that was refused before it could be parsed.
func (s *Server) noteMalformed(conn *netio.Conn, e *s3proto.Error) {
	var watch telemetry.Watch
	watch.Begin(s.requests)
	watch.End(unknownIndex, e.Status, 0, 0)
	if s.Audit != nil {
		var l telemetry.Line
		l.Begin("s3", time.Now())
		l.Address(conn.RemoteAddr())
		l.String("operation", unknownName)
		l.Outcome(e.Status, e.Code, 0, 0, 0)
		s.Audit.Add(&l)
	}
}

// inbound counts and times the reads of a request's body.
type inbound struct {
	call *call
	src  io.Reader
}

func (c *call) metered(src io.Reader) io.Reader {
	c.inbound = inbound{c, src}
	return &c.inbound
}

func (in *inbound) Read(p []byte) (int, error) {
	watch := &in.call.watch
	previous := watch.Enter(telemetry.Network)
	n, err := in.src.Read(p)
	watch.Enter(previous)
	in.call.outcome.bytesIn += int64(n)
	return n, err
}
