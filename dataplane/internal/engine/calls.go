package engine

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/cluster"
	"github.com/penstock/penstock/dataplane/internal/ilm"
	"github.com/penstock/penstock/dataplane/internal/stripe"
	"github.com/penstock/penstock/dataplane/internal/upkeep"
	"github.com/penstock/penstock/meta"
)

// The calls that nodes make to each other.
const (
	askCall     = "engine.ask"
	roundCall   = "engine.round"
	markCall    = "engine.mark"
	upkeepCall  = "engine.upkeep"
	surveyCall  = "engine.survey"
	scrubCall   = "engine.scrub"
	drainCall   = "engine.drain"
	refreshCall = "ilm.refresh"
	passCall    = "ilm.pass"
	workCall    = "ilm.work"
	duesCall    = "ilm.dues"
	wakeCall    = "outbox.wake"
)

const (
	// callTimeout bounds a call that its node answers from memory, and slowCallTimeout
	// one that waits for the database or for drives.
	callTimeout     = 2 * time.Second
	slowCallTimeout = 30 * time.Second
)

type nothing struct{}

// handle serves a call whose request and answer are JSON.
func handle[Q, A any](c *Cluster, name string, answer func(Q) (A, error)) {
	c.mesh.Handle(name, func(_ context.Context, _ uuid.UUID, body []byte) ([]byte, error) {
		var request Q
		if err := json.Unmarshal(body, &request); err != nil {
			return nil, err
		}
		a, err := answer(request)
		if err != nil {
			return nil, err
		}
		return json.Marshal(a)
	})
}

func call[A any](c *Cluster, node uuid.UUID, name string, request any, timeout time.Duration) (answer A, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if body, err = c.mesh.Call(ctx, node, name, body); err == nil {
		err = json.Unmarshal(body, &answer)
	}
	return answer, err
}

// each runs visit for all the nodes at once, and returns the results of those that succeed.
func each[A any](nodes []uuid.UUID, visit func(uuid.UUID) (A, error)) (results []A, failed error) {
	var mu sync.Mutex
	var visiting sync.WaitGroup
	for _, node := range nodes {
		visiting.Go(func() {
			result, err := visit(node)
			mu.Lock()
			defer mu.Unlock()
			if err == nil {
				results = append(results, result)
			} else {
				failed = errors.Join(failed, fmt.Errorf("node %s: %w", node, err))
			}
		})
	}
	visiting.Wait()
	return results, failed
}

// poll calls every running node, this one too, and returns the answers that it gets.
// It is for news that a node which misses it also finds by itself, a little later.
func poll[A any](c *Cluster, name string) []A {
	answers, _ := each(slices.Collect(maps.Keys(c.member.View().Sessions)), func(node uuid.UUID) (A, error) {
		return call[A](c, node, name, nothing{}, callTimeout)
	})
	return answers
}

func (c *Cluster) handleCalls() {
	e := c.e
	do := func(name string, act func() error) {
		handle(c, name, func(nothing) (nothing, error) { return nothing{}, act() })
	}
	do(roundCall, c.member.Round)
	do(markCall, e.History.Mark)
	do(refreshCall, e.ILM.Refresh)
	do(passCall, func() error { e.ILM.StartPass(); return nil })
	do(scrubCall, func() error { e.Upkeep.StartScrub(); return nil })
	do(surveyCall, func() error { e.Upkeep.RequestSurvey(); return nil })
	handle(c, upkeepCall, func(nothing) (upkeep.Status, error) { return e.Upkeep.Status(), nil })
	handle(c, workCall, func(nothing) (ilm.Work, error) { return e.ILM.Work(), nil })
	handle(c, duesCall, func(nothing) (ilm.Dues, error) { return e.ILM.TakeDues(), nil })
	handle(c, drainCall, c.drainOwn)
}

// AskOthers is that of stripe.Cluster. A question begins with the session that it is for.
func (c *Cluster) AskOthers(question []byte) ([][]byte, error) {
	v, err := cluster.Read(c.Store)
	if err != nil {
		return nil, err
	}
	if own, stored := c.session.Load(), v.Sessions[c.id]; own == nil || stored == nil || stored.ID != own.ID {
		return nil, cluster.ErrFenced
	}
	ctx, cancel := context.WithTimeout(context.Background(), slowCallTimeout)
	defer cancel()
	return each(c.others(v), func(node uuid.UUID) ([]byte, error) {
		return c.mesh.Call(ctx, node, askCall, slices.Concat(v.Sessions[node].ID[:], question))
	})
}

// others returns the running nodes but this one.
func (c *Cluster) others(v *cluster.View) []uuid.UUID {
	return slices.DeleteFunc(slices.Collect(maps.Keys(v.Sessions)), func(node uuid.UUID) bool { return node == c.id })
}

func (c *Cluster) answerQuestion(_ context.Context, _ uuid.UUID, request []byte) ([]byte, error) {
	own := c.session.Load()
	if own == nil || len(request) < len(own.ID) || uuid.UUID(request[:len(own.ID)]) != own.ID {
		return nil, errors.New("the question is for another session")
	}
	return c.e.Stripes.Answer(request[len(own.ID):])
}

func (c *Cluster) announcePolicy() { poll[nothing](c, refreshCall) }

// afterPass renews the status, which in a cluster another node may keep.
func (e *Engine) afterPass(pace stripe.Pace) error {
	if e.Cluster == nil {
		return e.Upkeep.Resurvey(pace)
	}
	poll[nothing](e.Cluster, surveyCall)
	return nil
}

func (c *Cluster) startILM() {
	e := c.e
	c.member.Attend(c.whileFree(func(ctx context.Context, fenced meta.Store) { e.ILM.RunQueues(ctx, fenced, e.Upkeep.Pace) }))
	c.member.Lead(ilmLease, c.whileFree(func(ctx context.Context, fenced meta.Store) {
		var leading sync.WaitGroup
		defer leading.Wait()
		leading.Go(func() { e.ILM.Lead(ctx, fenced, e.Upkeep.Pace) })
		for pause(ctx, e.cfg.Tick) {
			for _, dues := range poll[ilm.Dues](c, duesCall) {
				e.ILM.AddDues(dues)
			}
		}
	}))
}

// pause reports whether the time passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// StartPass has ILM judge every object anew.
func (e *Engine) StartPass() {
	if e.ILM.StartPass(); e.Cluster != nil {
		poll[nothing](e.Cluster, passCall)
	}
}

// Passes returns the state of ILM's background work, on all nodes.
func (e *Engine) Passes() []ilm.Pass {
	if e.Cluster == nil {
		return e.ILM.Passes()
	}
	return e.ILM.Combine(poll[ilm.Work](e.Cluster, workCall))
}

// UpkeepStatus returns that of the node which does the upkeep. It is Stale while none answers.
func (e *Engine) UpkeepStatus() upkeep.Status {
	c := e.Cluster
	if c == nil {
		return e.Upkeep.Status()
	}
	status, err := call[upkeep.Status](c, c.member.View().Holder(upkeepLease), upkeepCall, nothing{}, callTimeout)
	status.Stale, status.MendedOnRead = status.Stale || err != nil, e.Upkeep.Status().MendedOnRead
	return status
}

// StartScrub has a scrub begin now, or after the one that is running.
func (e *Engine) StartScrub() error {
	c := e.Cluster
	if c == nil {
		e.Upkeep.StartScrub()
		return nil
	}
	for deadline := time.Now().Add(2 * cluster.Lifetime); ; {
		_, err := call[nothing](c, c.member.View().Holder(upkeepLease), scrubCall, nothing{}, callTimeout)
		if err == nil {
			return nil
		}
		if time.Now().After(deadline) || !pause(e.running, cluster.Interval) {
			return fmt.Errorf("the node that scrubs does not answer: %w", err)
		}
	}
}

// LeadOutbox has deliver run on one node at a time. It returns a function, which
// never blocks, that has wake called on that node.
func (c *Cluster) LeadOutbox(deliver cluster.Work, wake func(meta.QueueID)) func(meta.QueueID) {
	handle(c, wakeCall, func(queues []meta.QueueID) (nothing, error) {
		for _, id := range queues {
			wake(id)
		}
		return nothing{}, nil
	})
	c.member.Lead(outboxLease, c.whileFree(deliver))
	// What does not fit is found by the workers' own polling.
	queued := make(chan meta.QueueID, 256)
	c.e.background.Go(func() { c.forwardWakes(queued) })
	return func(id meta.QueueID) {
		select {
		case queued <- id:
		default:
		}
	}
}

func (c *Cluster) forwardWakes(queued <-chan meta.QueueID) {
	const gathering = 5 * time.Millisecond
	for ctx := c.e.running; pause(ctx, gathering); {
		queues := map[meta.QueueID]bool{}
		for len(queues) == 0 || len(queued) > 0 {
			select {
			case id := <-queued:
				queues[id] = true
			case <-ctx.Done():
				return
			}
		}
		_, _ = call[nothing](c, c.member.View().Holder(outboxLease), wakeCall, slices.Collect(maps.Keys(queues)), callTimeout)
	}
}
