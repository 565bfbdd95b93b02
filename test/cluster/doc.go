// Package cluster tests clusters of real processes on a real PostgreSQL,
// behind the build tag of the same name.
package cluster
