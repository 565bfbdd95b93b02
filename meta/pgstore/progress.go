package pgstore

import (
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/penstock/penstock/meta"
)

const (
	// sqlProgress returns the writers' rows, and those of the given tokens that were evicted.
	sqlProgress = `SELECT token, sequence FROM penstock_writers
		UNION ALL SELECT id, version FROM penstock_format WHERE id = ANY ($1::bigint[])`

	// A look at the progress rides along with a read. The next is due after
	// lookRest times as long as that took, within these bounds, so reads stay cheap.
	lookRest   = 20
	minLookGap = 10 * time.Millisecond
	maxLookGap = time.Second
)

var errBehind = fmt.Errorf("%w; bring back the newer database, or if it is gone for good, "+
	"restart every node and then run 'penstock admin metadata confirm'", meta.ErrBehind)

// progress maps writers' tokens to the sequence of their last commit. It says how
// far a database has come in a way that holds across failovers and copies, which a
// position in the log does not: a synchronous standby is always behind in that.
//
// A row is evicted only by the commit that adds another, so the rows that are left
// stand for all that came before.
type progress map[int64]int64

// step returns one that fills p. It also asks for the evicted among the tokens of wanted.
func (p progress) step(wanted progress) step {
	var tokens array
	tokens.add(intArg(0)) // An array cannot be empty, and this is no row's ID.
	for token := range wanted {
		if traceable(token) {
			tokens.add(intArg(token))
		}
	}
	return step{sqlProgress, [][]byte{tokens.arg(pgtype.Int8OID)}, func(r row) { p[r.int(0)] = max(p[r.int(0)], r.int(1)) }}
}

// traceable reports whether a writer's sequence is kept after it has gone. The
// first release has tokens from zero up, and deletes its rows without a trace.
func traceable(token int64) bool { return token < 0 }

// lead counts the commits that p has and other lacks, beyond slack for each writer.
func (p progress) lead(other progress, slack int64) (commits int64) {
	for token, sequence := range p {
		if reached, ok := other[token]; ok || traceable(token) {
			commits += max(0, sequence-reached-slack)
		}
	}
	return commits
}

// witness remembers how far the database is known to have come, and which server is in use.
type witness struct {
	// token is that of this store's writer.
	token int64

	mu sync.Mutex
	// server names the one process whose answers count.
	server string
	// acknowledged is the sequence of the writer's last commit that is known to be durable.
	acknowledged int64
	seen         progress
	// nextLook is when a read is to renew seen. It is of no account while looking.
	nextLook time.Time
	looking  bool
}

// known returns what any server must have that is asked from now on.
func (w *witness) known() progress {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.knownLocked()
}

func (w *witness) knownLocked() progress {
	known := progress{}
	maps.Copy(known, w.seen)
	known[w.token] = max(known[w.token], w.acknowledged)
	return known
}

// admit makes a server the one in use, unless it is behind. It had the given
// progress when it was asked, and known is from before that.
func (w *witness) admit(server string, has, known progress) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if server != w.server {
		known = w.knownLocked() // What was learnt meanwhile came from another server.
	}
	if known.lead(has, 0) > 0 {
		return errBehind
	}
	w.server, w.nextLook = server, time.Time{}
	return nil
}

// inUse reports whether the connection leads to the server whose answers count.
func (w *witness) inUse(c *conn) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return c.server == w.server
}

// learn calls note, if set, under the lock. It fails instead if another server has
// taken the place of the connection's, since that one was admitted without this knowledge.
func (w *witness) learn(c *conn, note func()) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if c.server != w.server {
		return c.note(errSuperseded)
	}
	if note != nil {
		note()
	}
	return nil
}

// acknowledge notes that the writer's commits up to a sequence are durable.
func (w *witness) acknowledge(c *conn, sequence int64) error {
	return w.learn(c, func() { w.acknowledged = sequence })
}

// read runs steps whose results go to a caller, and now and then looks how far the
// database has come. So a server that is admitted later has all that was read,
// except perhaps what others committed within one gap of the last look. Those
// writers refuse such a server themselves.
func (w *witness) read(c *conn, steps ...step) error {
	began, known := w.beginLook()
	if known == nil {
		if err := c.run(steps...); err != nil {
			return err
		}
		return w.learn(c, nil)
	}
	defer w.endLook(began)
	has := progress{}
	if err := c.run(append(steps, has.step(progress{w.token: 0}))...); err != nil {
		return err
	}
	maps.DeleteFunc(known, func(token, _ int64) bool {
		_, present := has[token]
		return !present && token != w.token // It was evicted since.
	})
	if known.lead(has, 0) > 0 { // The tables were put back under this connection.
		return c.note(errBehind)
	}
	return w.learn(c, func() { w.seen = has })
}

// beginLook returns what is known, or nil if no look is due.
func (w *witness) beginLook() (now time.Time, known progress) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now = time.Now(); w.looking || now.Before(w.nextLook) {
		return now, nil
	}
	w.looking = true
	return now, w.knownLocked()
}

func (w *witness) endLook(began time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.looking, w.nextLook = false, began.Add(min(max(lookRest*time.Since(began), minLookGap), maxLookGap))
}
