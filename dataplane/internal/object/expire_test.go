package object

import (
	"fmt"
	"testing"

	"github.com/penstock/penstock/meta"
)

func TestExpiryYieldsToAChangeJustBeforeItsCommit(t *testing.T) {
	key, tags := []byte("k"), meta.Pairs("\x01a\x01b")
	for name, rival := range map[string]func(*rig, meta.VersionID) error{
		"nothing": func(*rig, meta.VersionID) error { return nil },
		"rules":   func(p *rig, _ meta.VersionID) error { return p.SetDocument(p.b, meta.LifecycleDocument, nil) },
		"tags":    func(p *rig, id meta.VersionID) error { return failure(p.SetTags(p.b, key, id.Append(nil), nil)) },
	} {
		for _, current := range []bool{true, false} {
			t.Run(fmt.Sprint(name, "/current=", current), func(t *testing.T) {
				r := newRig(t)
				r.setVersioning(true)
				r.b = must(r.refresh(r.b))
				r.put("k", nil)
				id := must(r.SetTags(r.b, key, nil, tags))
				expire := func() error { return r.ExpireCurrent(r.b, key, uint64(id), tags) }
				if !current {
					r.put("k", nil)
					expire = func() error { return r.ExpireVersion(r.b, key, uint64(id), tags, false) }
				}
				before, peer := len(r.versions(Query{Limit: 10})), r.peer()
				r.rival(func() { r.want(rival(peer, id), nil) })
				r.want(expire(), nil)
				equal(t, "whether it acted", len(r.versions(Query{Limit: 10})) != before, name == "nothing")
			})
		}
	}
}

func TestADeleteYieldsToTagsThatChangeJustBeforeItsCommit(t *testing.T) {
	r, key := newRig(t), []byte("k")
	r.put("k", nil)
	peer, untagged := r.peer(), Match{Judged: &JudgedTags{Known: true}}
	r.rival(func() { must(peer.SetTags(r.b, key, nil, meta.Pairs("\x01a\x01b"))) })
	r.want(r.Delete(r.b, key, untagged), ErrTagsChanged)
	r.want(r.Stat(r.b, key, &ReadRequest{Conditions: Conditions{Match: untagged}}, new(Object)), ErrTagsChanged)
	must(r.SetTags(r.b, key, nil, nil))
	r.want(r.Delete(r.b, key, untagged), nil)
}

func TestAnUploadOutlivesRulesThatChangeJustBeforeItsExpiry(t *testing.T) {
	r := newRig(t)
	u, peer := r.begin("k", UploadRequest{}), r.peer()
	part := u.part(1, []byte("data"))
	r.rival(func() { r.want(peer.SetDocument(peer.b, meta.LifecycleDocument, nil), nil) })
	r.want(r.ExpireUpload(r.b, u.key, u.id), nil)
	must(u.complete(CompleteRequest{Parts: []CompletedPart{part}}))

	u = r.begin("k", UploadRequest{})
	r.want(r.ExpireUpload(must(r.refresh(r.b)), u.key, u.id), nil)
	r.want(u.abort(), ErrNoSuchUpload)
}
