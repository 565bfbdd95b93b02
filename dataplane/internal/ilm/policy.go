package ilm

import (
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/penstock/penstock/dataplane/internal/ilm/rules"
	"github.com/penstock/penstock/meta"
)

// Review is what validation finds in a policy file. One with Errors cannot be activated.
type Review struct {
	Errors   []string `json:"errors"`
	Warnings []string `json:"warnings"`
	// Deletes says that some rule ends in deletion.
	Deletes bool `json:"deletes"`
}

// Policy is the active policy file. An empty Text is the built-in policy.
type Policy struct {
	Text        []byte    `json:"text"`
	ActivatedAt time.Time `json:"activated_at,omitzero"`
	// Fault says why it cannot be used.
	Fault string `json:"fault,omitempty"`
}

// Active returns the stored policy. Its Text must not be changed.
func (s *Service) Active() Policy {
	st := s.state.Load()
	p := Policy{Text: st.Policy, ActivatedAt: st.ActivatedAt}
	if st.fault != nil {
		p.Fault = st.fault.Error()
	}
	return p
}

// HasPolicy reports whether a value of the bucket tag names an active policy.
func (s *Service) HasPolicy(name string) bool { return s.state.Load().file.HasPolicy(name) }

// Validate judges a file against this node, which has tenants with these account IDs.
func (s *Service) Validate(text []byte, accountIDs []string) Review {
	return s.review(text, accountIDs, s.state.Load().Pools)
}

func (s *Service) review(text []byte, accountIDs []string, pools map[string][]byte) (r Review) {
	file, err := rules.Parse(text)
	if err == nil {
		node := rules.Node{Scheme: s.cfg.Drives.Scheme(), CloudPools: slices.Sorted(maps.Keys(pools)), Tenants: accountIDs}
		for _, d := range s.cfg.Drives.Status() {
			if d.ID != uuid.Nil && !d.Draining {
				folder, _ := filepath.Abs(d.Dir) // On failure it is "", which no pattern matches.
				node.Drives = append(node.Drives, rules.Drive{UUID: d.ID.String(), Folder: folder})
			}
		}
		var warnings []rules.Problem
		if warnings, err = file.Check(node); len(warnings) > 0 {
			r.Warnings = strings.Split(rules.Problems(warnings).Error(), "\n")
		}
		r.Deletes = slices.ContainsFunc(file.Policies(), (*rules.Policy).Deletes)
	}
	if err != nil {
		r.Errors = strings.Split(err.Error(), "\n")
	}
	return r
}

// Activate makes a file the active policy, and starts a pass. An empty one is the
// built-in policy. One that deletes is refused without allowDeletion.
func (s *Service) Activate(text []byte, accountIDs []string, allowDeletion bool) error {
	return s.change(func(_ *meta.Txn, r *record) error {
		switch review := s.review(text, accountIDs, r.Pools); {
		case len(review.Errors) > 0:
			return Refusal(strings.Join(review.Errors, "; "))
		case review.Deletes && !allowDeletion:
			return refuse("the policy deletes objects, also those that are stored already; simulate it, then confirm with --allow-deletion")
		}
		r.Policy, r.ActivatedAt = text, s.cfg.Now().UTC()
		return nil
	})
}

var errNoAccount = errors.New("the account of the bucket's owner cannot be found")
