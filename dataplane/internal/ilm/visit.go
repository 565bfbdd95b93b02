package ilm

import (
	"bytes"
	"cmp"

	"github.com/penstock/penstock/dataplane/internal/object"
)

// visit judges the versions of a bucket, or of one key. They come newest first.
type visit struct {
	*walk
	name string
	// only, if set, is the one key to judge.
	only    []byte
	query   object.Query
	afterID []byte

	// key and sequence are of the version before, which may be on an earlier page.
	key      []byte
	sequence uint64
}

// run judges a page in each turn, and asks goOn before each further one.
func (v *visit) run(goOn func() bool) error {
	for {
		var tasks []*task
		var more bool
		if err := v.pace(func() (err error) { tasks, more, err = v.page(); return err }); err != nil {
			return err
		}
		for _, t := range tasks {
			v.start(t)
		}
		if !more || !goOn() {
			return nil
		}
	}
}

// page goes by the policy and the bucket as they are now.
func (v *visit) page() (tasks []*task, more bool, err error) {
	st := v.state.Load()
	if st.idle() {
		return nil, false, nil
	}
	b, err := v.cfg.Objects.Bucket([]byte(v.name))
	if err != nil {
		return nil, false, err
	}
	c, err := v.courtFor(st.file, b)
	if err != nil {
		return nil, false, err
	}
	var judged int64
	page, err := v.cfg.Objects.ListVersions(b, v.query, v.afterID, func(e *object.VersionEntry) {
		successor := v.sequence
		switch {
		case v.only != nil && !bytes.Equal(e.Key, v.only):
			return
		case e.IsLatest:
			v.key, successor = append(v.key[:0], e.Key...), 0
		case !bytes.Equal(e.Key, v.key) || e.Sequence >= v.sequence:
			v.lane.enqueue(queuedKey{v.name, string(e.Key)}, true) // It changed between two pages.
			return
		}
		v.sequence, judged = e.Sequence, judged+1
		if t := v.judge(st, &c, e, successor); t != nil {
			tasks = append(tasks, t)
		}
	})
	v.lane.locked(func() { v.lane.status.Judged += judged })
	v.query.After, v.afterID = page.Last, page.LastID
	return tasks, page.Truncated && (v.only == nil || bytes.Equal(page.Last, v.only)), err
}

// judge returns what this lane has to do about a version, or nil.
func (v *visit) judge(st *state, c *court, e *object.VersionEntry, successor uint64) *task {
	subject := c.subject(e.Key, &e.Object, successor)
	due := c.policy.Match(&subject).At(&subject, c.now)
	if !due.Next.IsZero() && v.only != nil {
		placer{v.Service}.DueAt(due.Next)
	} else if !due.Next.IsZero() {
		v.lane.dueAt(due.Next)
	}
	discard, to := due.Delete && c.keeper(e.Key, &e.Object) == "", placementOf(c.bucket, due.Placement)
	pool := ""
	if !discard {
		if pool = cmp.Or(string(e.CloudPool), to.Cloud); e.SizeBytes == 0 {
			return nil
		}
	}
	if pool != v.lane.pool {
		if other := st.lanes[pool]; other != nil && v.only != nil {
			other.enqueue(queuedKey{v.name, string(e.Key)}, v.query.Limit > newestVersions)
		}
		return nil
	}
	if !discard && v.conforms(&e.Object, to) {
		return nil
	}
	t := &task{Verdict: object.Verdict{Bucket: c.bucket, Key: bytes.Clone(e.Key), IsLatest: e.IsLatest, Guard: st.guard}, discard: discard, to: to}
	if err := t.Version.Decode(e.Append(nil)); err != nil { // The entry is the listing's.
		v.note(v.name, err)
		return nil
	}
	return t
}
