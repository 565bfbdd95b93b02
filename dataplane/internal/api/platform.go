package api

import (
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/platform"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

func putRouting(kind meta.Document) func(*call) error {
	return func(c *call) error {
		body, err := c.body()
		if err != nil {
			return err
		}
		document := platform.NewDocument(kind)
		if err := c.decode(&body, platform.MaxDocumentBytes, platform.MaxElements, document); err != nil {
			return err
		}
		return platform.Configure(c.Meta, c.Objects, c.Accounts, c.bucket, kind, document)
	}
}

// getRouting answers with the document, with absent if there is none, or if that is nil with an empty root.
func getRouting(kind meta.Document, root string, absent error) func(*call) error {
	return func(c *call) error {
		routing, err := c.Objects.Routing(c.bucket, kind)
		switch {
		case err != nil:
			return err
		case routing == nil && absent != nil:
			return absent
		}
		x := newDocument(root)
		if routing != nil {
			if err := c.claim.Raise(len(routing.XML)); err != nil {
				x.Release()
				return err
			}
			x.Raw(routing.XML)
		}
		return c.sendXML(x, root)
	}
}

func deleteRouting(kind meta.Document) func(*call) error {
	return func(c *call) error {
		c.resp.SetStatus(http.StatusNoContent)
		return c.Objects.SetDocument(c.bucket, kind, nil)
	}
}

// origin describes the request to the outbox.
func (c *call) origin() *object.Origin {
	o := &c.originRoom
	*o = object.Origin{Principal: o.Principal[:0], Address: o.Address[:0], RequestID: c.resp.RequestID(), Post: c.posted, Replica: c.mirrored}
	if c.caller != nil {
		o.Principal = append(o.Principal, c.caller.UserID...)
	}
	if c.bucket.Has(meta.NotificationDocument) {
		o.Address = c.conn.RemoteAddr().Addr().AppendTo(o.Address)
	}
	return o
}

// readReplica reads the description that begins a replica, once.
func (c *call) readReplica() (*object.ReplicaRequest, error) {
	if c.replica != nil {
		return c.replica, nil
	}
	body, _, err := c.payload()
	if err != nil {
		return nil, err
	}
	if err := c.claim.Raise(2 * platform.MaxPreambleBytes); err != nil {
		return nil, err
	}
	c.replica, err = platform.ReadReplica(body.Reader, c.req.Query(s3proto.ParamGridReplica))
	return c.replica, err
}

// putReplica takes a version from another grid.
func (c *call) putReplica() error {
	req, err := c.readReplica()
	if err != nil {
		return err
	}
	if allowed, err := c.Accounts.AllowsReplicas(c.bucket.Owner); err != nil {
		return err
	} else if !allowed {
		return s3proto.ErrAccessDenied.WithMessage("The operator has not allowed this tenant to take replicas from another grid.")
	}
	if req.Data != nil {
		if err := c.reserve(req.Version.SizeBytes); err != nil {
			return err
		}
	}
	if c.noOverwrite && c.intent.revises != nil && c.intent.implied&(setsTags|dropsTags) != 0 {
		return object.ErrOverwriteDenied
	}
	req.Origin, req.Match = c.origin(), object.Match{NoOverwrite: c.noOverwrite && !req.Version.DeleteMarker, Judged: &c.judged}
	return c.Objects.PutReplica(c.bucket, c.req.Key, req)
}

func (c *call) writeReplication(r *meta.Replication) {
	status := [...]string{"", "PENDING", "COMPLETED", "FAILED", "REPLICA"}[r.Status]
	switch {
	case status == "":
	case !r.Grid:
		c.resp.Header("x-amz-replication-status", status)
	case r.Status == meta.ReplicationFailed:
		c.resp.Header("x-ntap-sg-cgr-replication-status", "FAILURE")
	default:
		c.resp.Header("x-ntap-sg-cgr-replication-status", status)
	}
}
