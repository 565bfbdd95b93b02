package rules

import (
	"slices"

	"github.com/penstock/penstock/erasure"
)

// Node describes the node on which a file is to be used.
type Node struct {
	Drives     []Drive // All that belong to it, online or not.
	Scheme     erasure.Scheme
	CloudPools []string
	Tenants    []string // Account IDs.
}

// Check judges the file against a node. The error is a Problems. Warnings are
// for the operator to read before activating the file.
func (f *File) Check(node Node) (warnings []Problem, err error) {
	c := checker{node: node, widths: map[*Pool]int{nil: len(node.Drives)}}
	if len(f.policies) == 1 && f.policies[0].IsBuiltin() {
		c.warnings.addf(1, "the file has no rules: every object returns to the node's scheme and is kept for ever")
	}
	for _, pool := range f.pools {
		c.pool(pool)
	}
	for _, policy := range f.policies {
		for _, rule := range policy.rules {
			if !rule.builtin {
				c.rule(rule)
			}
		}
	}
	return c.warnings.sorted(), c.faults.asError()
}

type checker struct {
	node             Node
	widths           map[*Pool]int // In drives.
	warnings, faults Problems
}

func (c *checker) pool(pool *Pool) {
	var folders []string
	for _, d := range c.node.Drives {
		folders = append(folders, d.Folder)
		if pool.Contains(d) {
			c.widths[pool]++
		}
	}
	for _, m := range pool.members {
		if !slices.ContainsFunc(c.node.Drives, m.matches) {
			c.warnings.addf(m.line, "pool %.64q: %.64q matches no drive; correct or remove it (the drives are %s)", pool.Name, m.text, quoteAll(folders))
		}
	}
}

func (c *checker) rule(rule *Rule) {
	for _, tenant := range rule.filter.tenants {
		if !slices.Contains(c.node.Tenants, tenant) {
			c.warnings.addf(rule.filter.tenantLine, "no tenant has the account ID %.64q; use the ID that penstock admin lists, not the name", tenant)
		}
	}
	// A rule for noncurrent versions never meets an upload.
	if interim := rule.Ingest(Standard, c.node.Scheme); interim.Interim && !rule.filter.noncurrent && interim.First.Scheme.Shards() > len(c.node.Drives) {
		c.faults.addf(rule.Line, "rule %.64q: dual commit needs %d drives, and the node has %d; add a drive, or use balanced ingest, with no creation-time and no cloud pool from age 0",
			rule.Name, interim.First.Scheme.Shards(), len(c.node.Drives))
	}
	for _, p := range rule.periods {
		if p.Cloud != "" && !slices.Contains(c.node.CloudPools, p.Cloud) {
			c.faults.addf(p.line, "unknown cloud pool %.64q; define it first (defined: %s)", p.Cloud, quoteAll(c.node.CloudPools))
		}
		if p.OnDrives {
			c.layout(p)
		}
	}
	switch {
	case rule.deleteAge == 0:
	case rule.filter.covers(&filter{}):
		c.warnings.addf(rule.Line, "rule %.64q has no filter: it deletes every object that no other rule takes, %s after %s", rule.Name, formatAge(rule.deleteAge), rule.reference.event())
	default:
		c.warnings.addf(rule.Line, "rule %.64q deletes objects %s after %s", rule.Name, formatAge(rule.deleteAge), rule.reference.event())
	}
}

func (c *checker) layout(p period) {
	scheme := p.Layout.SchemeOn(c.node.Scheme)
	if width := c.widths[p.Layout.Pool]; scheme.Shards() > width {
		c.faults.addf(p.line, "%v needs %d drives, but has %d; add drives, or choose fewer copies or a narrower scheme", p.Layout, scheme.Shards(), width)
	}
	switch {
	case scheme.Parity >= c.node.Scheme.Parity && (scheme.Parity > 0 || !p.acknowledged):
	case p.acknowledged:
		c.warnings.addf(p.line, "%v survives the loss of %d of its drives; the node's %v survives %d", p.Layout, scheme.Parity, c.node.Scheme, c.node.Scheme.Parity)
	default:
		c.faults.addf(p.line, "%v survives the loss of %d of its drives, and the node's %v survives %d; add copies or parity, or %s = true",
			p.Layout, scheme.Parity, c.node.Scheme, c.node.Scheme.Parity, acknowledgeKey)
	}
}
