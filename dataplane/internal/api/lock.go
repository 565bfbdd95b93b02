package api

import (
	"encoding/xml"
	"slices"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

var (
	lockModeNames = [...]string{meta.Governance: "GOVERNANCE", meta.Compliance: "COMPLIANCE"}
	holdNames     = [...]string{meta.HoldOff: "OFF", meta.HoldOn: "ON"}
)

// parseLockMode returns NoRetention for a name that is not a mode's.
func parseLockMode(name string) meta.LockMode {
	return meta.LockMode(max(slices.Index(lockModeNames[:], name), 0))
}

// parseHold returns HoldNeverSet for a name that is not a state's.
func parseHold(name string) meta.Hold { return meta.Hold(max(slices.Index(holdNames[:], name), 0)) }

// parseRetention reads a mode and a date, which come together or not at all.
func parseRetention(mode, until string, refusal *s3proto.Error) (r meta.Retention, err error) {
	if mode == "" && until == "" {
		return r, nil
	}
	if r.Mode = parseLockMode(mode); r.Mode == meta.NoRetention {
		return r, refusal.WithMessage("A retention needs the mode GOVERNANCE or COMPLIANCE.")
	}
	t, err := time.Parse(time.RFC3339, until)
	if err != nil || t.UTC().Year() > 9999 {
		return r, refusal.WithMessage("A retention needs a retain-until date of the form 2030-08-10T21:46:00Z.")
	}
	r.UntilMillis = t.UnixMilli()
	return r, nil
}

// lock reads the lock headers of a write.
func (c *call) lock() (lock meta.Lock, err error) {
	mode, until := c.req.Header(s3proto.HeaderObjectLockMode), c.req.Header(s3proto.HeaderObjectLockRetainUntilDate)
	if mode != nil || until != nil {
		if lock.Retention, err = parseRetention(string(mode), string(until), s3proto.ErrInvalidArgument); err != nil {
			return lock, err
		}
	}
	if hold := c.req.Header(s3proto.HeaderObjectLockLegalHold); hold != nil {
		if lock.Hold = parseHold(string(hold)); lock.Hold == meta.HoldNeverSet {
			return lock, s3proto.ErrInvalidArgument.WithMessage("A legal hold is ON or OFF.")
		}
	}
	return lock, nil
}

// writeLock adds those lock headers that the caller may see.
func (c *call) writeLock(lock *meta.Lock) {
	if lock.Mode != meta.NoRetention && c.maySee(readRetention) {
		c.resp.Header("x-amz-object-lock-mode", lockModeNames[lock.Mode])
		c.scratch = s3proto.AppendISOTime(c.scratch[:0], lock.Until())
		c.resp.HeaderBytes("x-amz-object-lock-retain-until-date", c.scratch)
	}
	if lock.Hold != meta.HoldNeverSet && c.maySee(readHold) {
		c.resp.Header("x-amz-object-lock-legal-hold", holdNames[lock.Hold])
	}
}

func (c *call) describeLock() (*meta.Lock, error) {
	if err := c.bucket.RequireLock(); err != nil {
		return nil, err
	}
	return &c.object.Lock, c.describe()
}

func (c *call) getRetention() error {
	lock, err := c.describeLock()
	if err != nil {
		return err
	}
	if lock.Mode == meta.NoRetention {
		return s3proto.ErrNoSuchObjectLockConfiguration
	}
	const root = "Retention"
	x := newDocument(root)
	x.String("Mode", lockModeNames[lock.Mode])
	x.Time("RetainUntilDate", lock.Until())
	return c.sendXML(x, root)
}

func (c *call) intendRetention(in *intent) (err error) {
	var doc struct {
		XMLName               xml.Name
		Mode, RetainUntilDate string
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	if strings.TrimPrefix(doc.XMLName.Local, "ObjectLock") != "Retention" { // Clients send either name.
		return s3proto.ErrMalformedXML
	}
	in.retention, err = parseRetention(doc.Mode, strings.TrimSpace(doc.RetainUntilDate), s3proto.ErrMalformedXML)
	return err
}

func (c *call) putRetention() error {
	in, err := c.intended()
	if err != nil {
		return err
	}
	bypass := c.bypassesGovernance(c.req.Key, c.versionID())
	return c.answerFor(c.Objects.SetRetention(c.bucket, c.req.Key, c.versionID(), in.retention, bypass, object.Match{Judged: &c.judged}))
}

func (c *call) getLegalHold() error {
	lock, err := c.describeLock()
	if err != nil {
		return err
	}
	if lock.Hold == meta.HoldNeverSet {
		return s3proto.ErrNoSuchObjectLockConfiguration
	}
	const root = "LegalHold"
	x := newDocument(root)
	x.String("Status", holdNames[lock.Hold])
	return c.sendXML(x, root)
}

func (c *call) putLegalHold() error {
	var doc struct {
		XMLName xml.Name
		Status  string
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	hold := parseHold(doc.Status)
	if strings.TrimPrefix(doc.XMLName.Local, "ObjectLock") != "LegalHold" || hold == meta.HoldNeverSet {
		return s3proto.ErrMalformedXML.WithMessage("A LegalHold has the Status ON or OFF.")
	}
	return c.answerFor(c.Objects.SetLegalHold(c.bucket, c.req.Key, c.versionID(), hold, object.Match{Judged: &c.judged}))
}

func (c *call) getLockConfiguration() error {
	b := c.bucket
	if !b.ObjectLock {
		return s3proto.ErrObjectLockConfigurationNotFound
	}
	const root = "ObjectLockConfiguration"
	x := newDocument(root)
	x.String("ObjectLockEnabled", "Enabled")
	if b.DefaultMode != meta.NoRetention {
		x.Raw("<Rule><DefaultRetention>")
		x.String("Mode", lockModeNames[b.DefaultMode])
		if b.DefaultYears > 0 {
			x.Int("Years", int64(b.DefaultYears))
		} else {
			x.Int("Days", int64(b.DefaultDays))
		}
		x.Raw("</DefaultRetention></Rule>")
	}
	return c.sendXML(x, root)
}

func (c *call) putLockConfiguration() error {
	var doc struct {
		XMLName           xml.Name `xml:"ObjectLockConfiguration"`
		ObjectLockEnabled string
		Rule              *struct {
			DefaultRetention struct {
				Mode        string
				Days, Years *int
			}
		}
	}
	if err := c.decodeConfiguration(&doc); err != nil {
		return err
	}
	if doc.ObjectLockEnabled != "Enabled" {
		return s3proto.ErrMalformedXML.WithMessage("ObjectLockEnabled must be Enabled.")
	}
	if doc.Rule == nil {
		return c.Objects.SetDefaultRetention(c.bucket, meta.NoRetention, 0, 0)
	}
	r := doc.Rule.DefaultRetention
	switch mode := parseLockMode(r.Mode); {
	case mode == meta.NoRetention || (r.Days == nil) == (r.Years == nil):
		return s3proto.ErrMalformedXML.WithMessage("A DefaultRetention has the Mode GOVERNANCE or COMPLIANCE, and either Days or Years.")
	case r.Days != nil:
		return c.Objects.SetDefaultRetention(c.bucket, mode, *r.Days, 0)
	default:
		return c.Objects.SetDefaultRetention(c.bucket, mode, 0, *r.Years)
	}
}
