// Package simulation holds the tests that run the whole engine on a simulated
// disk, against a model of what it must contain.
//
//	go test ./dataplane/internal/simulation
//	go test ./dataplane/internal/simulation -run Seeds -seeds 20000 -first 1 -timeout 1h
//	go test ./dataplane/internal/simulation -run Seeds -seed 42
//
// There are two scripts. One runs operations side by side on a plain bucket. The
// other runs them one at a time on a bucket with versions, locks, encryption and
// lifecycle rules, under a clock that it moves, for a third as many seeds.
//
// In the first, an operator also restores backups, swaps drives, removes files and
// rewinds a cluster's database. test/guards.sh shows that each guard is needed.
//
// A seed decides the layout, the operations and the faults. It does not decide
// how goroutines are scheduled, and so not which call a power cut hits: a replay
// can take another course. Repeat one with -count.
package simulation
