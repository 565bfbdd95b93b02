package rules

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/penstock/penstock/erasure"
)

const (
	maxTaggedPolicies = 10 // As in StorageGRID.
	maxRules          = 100
	maxListItems      = 1000
	acknowledgeKey    = "accept_lower_protection"
)

// Parse reads a policy file and judges all that does not depend on the node.
// The error is a Problems. The File keeps no reference to text.
func Parse(text []byte) (*File, error) {
	root, err := readDocument(text)
	if err != nil {
		return nil, err
	}
	r := reader{file: Builtin()}
	r.table(root, "", "pools", "rule", "policy")
	if pools := root.fields["pools"]; pools != nil && r.table(pools, `[pools] with flash = ["/mnt/nvme*"]`) {
		for _, v := range pools.items {
			r.file.pools = append(r.file.pools, r.pool(v))
		}
	}
	if rules := root.fields["rule"]; rules != nil {
		r.file.policies[0] = r.policy(defaultPolicyName, rules)
	}
	if tagged := root.fields["policy"]; tagged != nil && r.table(tagged, "[[policy.gold.rule]]") {
		r.taggedPolicies(tagged)
	}
	if err := r.problems.asError(); err != nil {
		return nil, err
	}
	return r.file, nil
}

func (r *reader) taggedPolicies(tagged *value) {
	for i, v := range tagged.items {
		switch {
		case i == maxTaggedPolicies:
			r.failf(v, "a file holds at most %d policies beside the default; merge some", maxTaggedPolicies)
			return
		case v.key == "" || strings.EqualFold(v.key, defaultPolicyName):
			r.failf(v, "the default policy's rules start with [[rule]]; other policies need another name")
		case !r.table(v, "[[policy.gold.rule]]", "rule"):
		case v.fields["rule"] == nil:
			r.failf(v, "the policy has no rules; start each with [[policy.NAME.rule]]")
		default:
			r.file.policies = append(r.file.policies, r.policy(v.key, v.fields["rule"]))
		}
	}
}

func (r *reader) policy(name string, rules *value) *Policy {
	p := &Policy{Name: name}
	var sound []*Rule // A filter read in part would seem to hide later rules.
	for i, v := range rules.list() {
		if i == maxRules {
			r.failf(v, "a policy holds at most %d rules; filters take lists, so merge some", maxRules)
			break
		}
		before := len(r.problems)
		if !r.table(v, "[[rule]]", "name", "tenant", "bucket", "prefix", "suffix", "size", "tags", "metadata",
			"noncurrent", "ingest", "age_from", "place") {
			continue
		}
		rule := &Rule{Name: r.text(v.fields["name"]), Line: v.line, filter: r.filter(v)}
		if rule.Name == "" {
			rule.Name = fmt.Sprintf("rule %d", i+1)
		}
		r.reference(rule, v)
		if len(r.problems) == before {
			r.checkReachable(rule, sound)
			sound = append(sound, rule)
		}
		if at := slices.IndexFunc(p.rules, func(other *Rule) bool { return other.Name == rule.Name }); at >= 0 {
			r.failf(v, "the name %.64q is taken by the rule on line %d; choose another", rule.Name, p.rules[at].Line)
		}
		r.periods(rule, v)
		r.ingest(rule, v.fields["ingest"])
		p.rules = append(p.rules, rule)
	}
	if len(p.rules) == 0 || !p.rules[len(p.rules)-1].filter.covers(&filter{}) {
		p.rules = append(p.rules, builtinRule())
	}
	return p
}

func (r *reader) checkReachable(rule *Rule, earlier []*Rule) {
	for _, other := range earlier {
		if other.filter.covers(&rule.filter) {
			r.problems.addf(rule.Line, "rule %.64q is never reached: rule %.64q on line %d takes all of its objects first; move it above that rule, or remove it",
				rule.Name, other.Name, other.Line)
			return
		}
	}
}

// reference reads where age counts from. As in StorageGRID, the filter for
// noncurrent versions and the noncurrent time imply each other.
func (r *reader) reference(rule *Rule, v *value) {
	ageFrom := v.fields["age_from"]
	rule.reference = choice(r, ageFrom, fromIngest, fromLastAccess, fromNoncurrent, fromCreationTime)
	switch {
	case rule.reference == fromNoncurrent:
		rule.filter.noncurrent = true
	case rule.filter.noncurrent && rule.reference != "":
		r.failf(ageFrom, "a rule for noncurrent versions counts from when they became noncurrent; remove age_from")
	case rule.filter.noncurrent:
		rule.reference = fromNoncurrent
	case rule.reference == "":
		rule.reference = fromIngest
	}
}

func (r *reader) ingest(rule *Rule, v *value) {
	var obstacle string
	switch {
	case rule.reference == fromCreationTime:
		obstacle = `age_from = "creation-time"`
	case len(rule.periods) > 0 && rule.periods[0].from == 0 && rule.periods[0].Cloud != "":
		obstacle = "a cloud pool from age 0"
	}
	rule.ingest = choice(r, v, balanced, strict, dualCommit)
	switch {
	case rule.ingest == "" && obstacle == "":
		rule.ingest = balanced
	case rule.ingest == "":
		rule.ingest = dualCommit
	case rule.ingest != dualCommit && obstacle != "":
		r.failf(v, `%q cannot be used with %s; write ingest = "dual-commit"`, rule.ingest, obstacle)
	}
}

func (r *reader) periods(rule *Rule, v *value) {
	const example = `place = [{ copies = 3 }, { from = "30d", scheme = "4+2" }]`
	place := v.fields["place"]
	if place == nil || len(place.list()) == 0 {
		r.failf(v, "the rule places nothing; add a line such as %s", example)
		return
	}
	previous := period{from: -1}
	for i, item := range place.list() {
		if !r.table(item, example, "from", "copies", "scheme", "pool", "cloud", "delete", acknowledgeKey) {
			continue
		}
		p, dated := period{line: item.line}, true
		if from := item.fields["from"]; from != nil {
			p.from, dated = r.age(from)
		}
		deletes := r.flag(item.fields["delete"])
		switch {
		case !dated:
		case rule.deleteAge > 0:
			r.failf(item, "nothing can follow deletion; make deletion the last entry")
		case deletes && p.from == 0:
			r.failf(item, `objects cannot be deleted at age 0; place them first, then add { from = "1d", delete = true }`)
		case i == 0 && p.from > 0:
			r.failf(item, `a gap: nothing says where objects are until %s; start with an entry without from, such as { scheme = "default" }`, formatAge(p.from))
		case p.from == previous.from:
			r.failf(item, "the entry on line %d also starts at %s; give this one a later from, or merge them (an entry holds one placement on drives and one cloud pool)",
				previous.line, formatAge(p.from))
		case p.from < previous.from:
			r.failf(item, "%s comes after %s; list the entries by rising from", formatAge(p.from), formatAge(previous.from))
		}
		if dated {
			previous = p
		}
		if deletes {
			r.deletion(item)
			rule.deleteAge = p.from
			continue
		}
		r.placement(&p, item)
		rule.periods = append(rule.periods, p)
	}
}

func (r *reader) deletion(v *value) {
	for _, key := range []string{"copies", "scheme", "pool", "cloud", acknowledgeKey} {
		if extra := v.fields[key]; extra != nil {
			r.failf(extra, "an entry that deletes places nothing; give deletion an entry of its own")
		}
	}
}

func (r *reader) placement(p *period, v *value) {
	copies, scheme, pool, cloud := v.fields["copies"], v.fields["scheme"], v.fields["pool"], v.fields["cloud"]
	p.OnDrives = copies != nil || scheme != nil || pool != nil
	p.Cloud = r.text(cloud)
	p.acknowledged = r.flag(v.fields[acknowledgeKey])
	switch {
	case !p.OnDrives && cloud == nil:
		r.failf(v, `the entry names no place; add copies, scheme, pool, cloud or delete (scheme = "default" is the node's own)`)
	case copies != nil && scheme != nil:
		r.failf(v, "a period has one placement on drives; keep either copies or scheme")
	case copies != nil:
		p.Layout.Scheme = r.copies(copies)
	case scheme != nil:
		p.Layout.Scheme = r.scheme(scheme)
	}
	if name := r.text(pool); name != "" {
		p.Layout.Pool = r.poolNamed(pool)
	}
	if s := p.Layout.Scheme; s.Data > 0 && s.Parity == 0 && !p.acknowledged {
		r.failf(v, "%v is lost with the first drive that fails; add copies or parity, or %s = true", p.Layout, acknowledgeKey)
	}
}

func (r *reader) copies(v *value) erasure.Scheme {
	for n := 1; n <= erasure.MaxShards && v.kind == unstable.Integer; n++ {
		if v.text == fmt.Sprint(n) {
			return copiesScheme(n)
		}
	}
	r.failf(v, "want a number from 1 to %d, without quotes", erasure.MaxShards)
	return erasure.Scheme{}
}

func (r *reader) scheme(v *value) erasure.Scheme {
	text := r.text(v)
	if text == "" || strings.EqualFold(text, "default") {
		return erasure.Scheme{}
	}
	scheme, err := erasure.ParseScheme(text)
	if err != nil {
		r.failf(v, "%.200v", err)
	}
	return scheme
}
