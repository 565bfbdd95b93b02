//go:build cluster

package cluster

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

type kind string

const (
	smallPut       kind = "small PUT"
	stripedPut     kind = "striped PUT"
	conditionalPut kind = "conditional PUT"
	get            kind = "GET"
	list           kind = "listing"
	remove         kind = "DELETE"
)

func (k kind) reads() bool { return k == get || k == list }

// never is the end of a write without a clear answer, which may take effect at any later time.
const never = math.MaxInt64

// operation is one request on one key. A key's value is its ETag, or "" for no object.
type operation struct {
	kind kind
	key  string
	node int
	// value was written or read. A conditional PUT needs the key to hold expected.
	value, expected string
	rejected        bool
	// began and ended are nanoseconds on the test's monotonic clock.
	began, ended int64
}

func (o operation) String() string {
	return fmt.Sprintf("%d..%d node %d %s %.9s expected=%.9s rejected=%v", o.began, o.ended, o.node, o.kind, o.value, o.expected, o.rejected)
}

// apply reports whether o fits a key that holds value, and what the key holds afterwards.
func (o operation) apply(value string) (bool, string) {
	switch {
	case o.kind.reads():
		return o.value == value, value
	case o.kind == conditionalPut && value != o.expected:
		return o.rejected || o.ended == never, value
	}
	return !o.rejected, o.value
}

var errNotLinearizable = errors.New("not linearizable")

// linearizable checks each key's history against a register.
func linearizable(history []operation) error {
	register := porcupine.Model{
		Init: func() any { return "" },
		Step: func(state, input, _ any) (bool, any) { return input.(operation).apply(state.(string)) },
	}
	byKey := map[string][]porcupine.Operation{}
	for _, o := range history {
		byKey[o.key] = append(byKey[o.key], porcupine.Operation{Input: o, Call: o.began, Return: o.ended})
	}
	for key, operations := range byKey {
		switch porcupine.CheckOperationsTimeout(register, operations, time.Minute) {
		case porcupine.Ok:
		case porcupine.Illegal:
			var text strings.Builder
			for _, o := range operations {
				fmt.Fprintln(&text, o.Input)
			}
			return fmt.Errorf("%s is %w:\n%s", key, errNotLinearizable, &text)
		default:
			return fmt.Errorf("the %d operations on %s could not be checked in time", len(operations), key)
		}
	}
	return nil
}

// withStaleRead returns a history in which one read sees an object that had
// been replaced before the read began.
func withStaleRead(t *testing.T, history []operation) []operation {
	t.Helper()
	last, replaced := map[string]operation{}, map[string][2]operation{}
	for i, o := range history {
		if pair, found := replaced[o.key]; found && o.kind == get && o.began > pair[1].ended {
			planted := slices.Clone(history)
			planted[i].value = pair[0].value
			return planted
		}
		if (o.kind == smallPut || o.kind == stripedPut) && o.ended != never {
			if before, found := last[o.key]; found && before.ended < o.began {
				replaced[o.key] = [2]operation{before, o}
			}
			last[o.key] = o
		}
	}
	t.Fatal("the history has no read after an overwrite")
	return nil
}

func TestCheckerTellsSoundHistoriesFromBrokenOnes(t *testing.T) {
	put := operation{kind: smallPut, value: "a", began: 1, ended: 2}
	unanswered := operation{kind: smallPut, value: "b", began: 3, ended: never}
	read := func(value string, at int64) operation {
		return operation{kind: get, value: value, began: at, ended: at + 1}
	}
	create := func(value string, rejected bool) operation {
		return operation{kind: conditionalPut, value: value, rejected: rejected, began: 1, ended: 2}
	}
	for name, c := range map[string]struct {
		history []operation
		want    error
	}{
		"an unanswered write lands late": {[]operation{put, unanswered, read("a", 5), read("b", 7)}, nil},
		"one creator wins":               {[]operation{create("a", false), create("b", true)}, nil},
		"a write is lost":                {[]operation{put, read("", 5)}, errNotLinearizable},
		"a seen write is undone":         {[]operation{put, unanswered, read("b", 5), read("a", 7)}, errNotLinearizable},
		"two creators win":               {[]operation{create("a", false), create("b", false)}, errNotLinearizable},
		"no creator wins":                {[]operation{create("a", true), create("b", true)}, errNotLinearizable},
	} {
		if err := linearizable(c.history); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
