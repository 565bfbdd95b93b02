package stripetest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
)

// Cloud is a cloud.Pool in memory that can fail, archive and corrupt. The zero
// value is an empty pool that works.
type Cloud struct {
	mu      sync.Mutex
	objects map[string]*cloudObject
	faults  CloudFaults
	traffic CloudTraffic
}

type cloudObject struct {
	data   []byte
	status cloud.Status
	days   int
}

// CloudFaults is how a Cloud misbehaves.
type CloudFaults struct {
	// Down fails every call.
	Down bool
	// LoseReplies stores uploads, and reports that they failed.
	LoseReplies bool
	// CorruptPuts flips a bit of each upload.
	CorruptPuts bool
	// CutGets ends each download before its first byte.
	CutGets bool
	// Before, if set, is called first in every call, with the method's name.
	Before func(method string)
}

// CloudTraffic counts the uploads and downloads that a Cloud has served.
type CloudTraffic struct{ Puts, Gets, GetBytes int64 }

// SetFaults replaces the faults.
func (c *Cloud) SetFaults(faults CloudFaults) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.faults = faults
}

// TakeTraffic returns the traffic since it was last called.
func (c *Cloud) TakeTraffic() (traffic CloudTraffic) {
	c.mu.Lock()
	defer c.mu.Unlock()
	traffic, c.traffic = c.traffic, CloudTraffic{}
	return traffic
}

// Len returns the number of objects.
func (c *Cloud) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.objects)
}

func (c *Cloud) each(change func(*cloudObject)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, o := range c.objects {
		change(o)
	}
}

// Archive archives every object.
func (c *Cloud) Archive() {
	c.each(func(o *cloudObject) { o.status = cloud.Status{State: cloud.Archived} })
}

// FinishRestores ends the restores that are under way.
func (c *Cloud) FinishRestores() {
	c.each(func(o *cloudObject) {
		if o.status.State == cloud.Restoring {
			o.finishRestore()
		}
	})
}

func (o *cloudObject) finishRestore() {
	o.status = cloud.Status{State: cloud.Restored, Expires: time.Now().AddDate(0, 0, o.days)}
}

// Corrupt changes the first byte of every object.
func (c *Cloud) Corrupt() { c.each(func(o *cloudObject) { o.data[0]++ }) }

// call runs serve, locked, with the named object or nil.
func (c *Cloud) call(ctx context.Context, method, name string, serve func(*cloudObject) error) error {
	c.mu.Lock()
	before := c.faults.Before
	c.mu.Unlock()
	if before != nil {
		before(method)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch o := c.objects[name]; {
	case ctx.Err() != nil:
		return ctx.Err()
	case c.faults.Down:
		return cloud.ErrUnavailable
	case o == nil && method != "Put" && method != "Delete":
		return cloud.ErrNotFound
	default:
		return serve(o)
	}
}

// Put implements cloud.Pool.
func (c *Cloud) Put(ctx context.Context, name string, body io.Reader, sizeBytes int64) error {
	data := make([]byte, sizeBytes)
	if _, err := io.ReadFull(body, data); err != nil {
		return fmt.Errorf("%w: %w", cloud.ErrUnavailable, err)
	}
	return c.call(ctx, "Put", name, func(*cloudObject) error {
		if c.faults.CorruptPuts {
			data[len(data)/2] ^= 1
		}
		if c.objects == nil {
			c.objects = map[string]*cloudObject{}
		}
		c.objects[name] = &cloudObject{data: data}
		if c.traffic.Puts++; c.faults.LoseReplies {
			return cloud.ErrUnavailable
		}
		return nil
	})
}

// Get implements cloud.Pool.
func (c *Cloud) Get(ctx context.Context, name string, offset, length int64) (body io.ReadCloser, err error) {
	err = c.call(ctx, "Get", name, func(o *cloudObject) error {
		switch {
		case o.status.State >= cloud.Restoring:
			return cloud.ErrArchived
		case offset < 0 || length <= 0 || offset+length > int64(len(o.data)):
			return fmt.Errorf("%w: the range is outside the object", cloud.ErrUnavailable)
		case c.faults.CutGets:
			length = 0
		}
		c.traffic.Gets++
		c.traffic.GetBytes += length
		body = io.NopCloser(bytes.NewReader(bytes.Clone(o.data[offset : offset+length])))
		return nil
	})
	return body, err
}

// Delete implements cloud.Pool.
func (c *Cloud) Delete(ctx context.Context, name string) error {
	return c.call(ctx, "Delete", name, func(*cloudObject) error { delete(c.objects, name); return nil })
}

// Stat implements cloud.Pool.
func (c *Cloud) Stat(ctx context.Context, name string) (status cloud.Status, err error) {
	err = c.call(ctx, "Stat", name, func(o *cloudObject) error { status = o.status; return nil })
	return status, err
}

// Restore implements cloud.Pool.
func (c *Cloud) Restore(ctx context.Context, name string, days int, _ string) error {
	return c.call(ctx, "Restore", name, func(o *cloudObject) error {
		switch o.status.State {
		case cloud.Restoring:
			return cloud.ErrRestoring
		case cloud.Archived:
			o.days, o.status.State = days, cloud.Restoring
		case cloud.Restored:
			o.days = days
			o.finishRestore()
		case cloud.Readable:
		}
		return nil
	})
}
