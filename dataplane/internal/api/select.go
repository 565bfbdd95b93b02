package api

import (
	"errors"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/telemetry"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select"
)

func (c *call) selectObjectContent() (err error) {
	if c.caller == nil || !c.caller.AllowSelect {
		return s3proto.ErrAccessDenied.WithMessage("S3 Select needs a tenant that the operator has allowed to use it.")
	}
	if string(c.req.Query(s3proto.ParamSelectType)) != "2" {
		return s3proto.ErrInvalidArgument.WithMessage("select-type must be 2.")
	}
	req := object.ReadRequest{VersionID: c.versionID()}
	req.Judged = &c.judged // The object may be replaced while the query arrives or waits its turn.
	if req.CustomerKey, err = c.readKey(); err != nil {
		return err
	}
	body, err := c.body()
	if err != nil {
		return err
	}
	document, err := c.readDocument(&body, s3select.MaxRequestBytes)
	if err != nil {
		return err
	}
	ticket, err := c.queries.enter(c)
	if err != nil {
		return err
	}
	defer ticket.leave()
	if err := ticket.hold(s3select.WorkingBytes(document)); err != nil {
		return err
	}
	query, err := s3select.Parse(document, time.Now())
	if err != nil {
		return err
	}
	c.claim.Release()
	c.watch.Enter(telemetry.Commit)
	if err := c.Objects.Open(c.bucket, c.req.Key, &req, &c.object); err != nil {
		return c.noteMarker(err)
	}
	c.watch.Enter(telemetry.Other)
	defer c.object.Close()
	c.watch.Expect(c.object.Length)
	c.queries.objectBytes.Add(c.object.SizeBytes)
	return c.runQuery(query, ticket)
}

// runQuery answers a failure with an HTTP error while it can, and then inside the stream.
func (c *call) runQuery(query *s3select.Query, ticket *queryTicket) error {
	source := c.object.Random()
	defer source.Close()
	c.resp.Header("Content-Type", "application/vnd.amazon.eventstream")
	err := query.Run(source, s3select.Host{Stream: ticket, Pause: ticket.pause, Hold: ticket.hold, Now: time.Now})
	if err == nil {
		c.Objects.NoteAccess(c.bucket, c.req.Key, &c.object)
	}
	if err == nil || !c.resp.Sent() || errors.Is(err, errClientGone) {
		return err
	}
	return s3select.WriteError(ticket, c.answerTo(err))
}
