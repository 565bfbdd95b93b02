package rules

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// Drive is a drive as pools name it.
type Drive struct {
	UUID   string // In either case, with or without dashes.
	Folder string // An absolute path.
}

// Pool is a named set of drives.
type Pool struct {
	Name    string
	members []member
}

// member is a drive's UUID, or a pattern of folders.
type member struct {
	text string
	line int
}

// Contains reports whether the drive is in the pool. A nil pool has every drive.
func (p *Pool) Contains(d Drive) bool {
	return p == nil || slices.ContainsFunc(p.members, func(m member) bool { return m.matches(d) })
}

func (m member) matches(d Drive) bool {
	if !path.IsAbs(m.text) {
		return bareUUID(m.text) == bareUUID(d.UUID)
	}
	matched, _ := path.Match(path.Clean(m.text), path.Clean(d.Folder)) // Parse refuses bad patterns.
	return matched
}

func bareUUID(text string) string { return strings.ToLower(strings.ReplaceAll(text, "-", "")) }

var bareUUIDForm = regexp.MustCompile(`^[0-9a-f]{32}$`)

func (r *reader) pool(v *value) *Pool {
	pool := &Pool{Name: v.key}
	r.eachText(v, func(item *value) {
		if !path.IsAbs(item.text) && !bareUUIDForm.MatchString(bareUUID(item.text)) {
			r.failf(item, `%.64q is neither a drive's UUID nor an absolute path, such as "/mnt/nvme*"`, item.text)
		} else if _, err := path.Match(path.Clean(item.text), ""); err != nil {
			r.failf(item, "%.64q is not a valid pattern; use *, ? and closed ranges such as [0-3]", item.text)
		}
		pool.members = append(pool.members, member{item.text, item.line})
	})
	return pool
}

func (r *reader) poolNamed(v *value) *Pool {
	var names []string
	for _, pool := range r.file.pools {
		if pool.Name == v.text {
			return pool
		}
		names = append(names, pool.Name)
	}
	r.failf(v, "unknown pool %.64q; define it under [pools] (defined: %s), or write cloud = for a cloud pool", v.text, quoteAll(names))
	return nil
}

// Pools returns the file's pools of drives.
func (f *File) Pools() []*Pool { return slices.Clone(f.pools) }

// Members returns the pool's UUIDs, as 32 hex digits, and its patterns of folders.
func (p *Pool) Members() (uuids, folders []string) {
	for _, m := range p.members {
		if path.IsAbs(m.text) {
			folders = append(folders, m.text)
		} else {
			uuids = append(uuids, bareUUID(m.text))
		}
	}
	return uuids, folders
}

// NamesCloud reports whether any rule places objects in a cloud pool.
func (f *File) NamesCloud(name string) bool {
	for _, policy := range f.policies {
		for _, rule := range policy.rules {
			if slices.ContainsFunc(rule.periods, func(p period) bool { return p.Cloud == name }) {
				return true
			}
		}
	}
	return false
}
