package api

import (
	"errors"
	"net/url"
	"strings"
	"testing"

	"github.com/penstock/penstock/dataplane/internal/accounts"
)

const inAcme = "arn:aws:iam::" + acmeID + ":"

func trusting(principal, rest string) []byte {
	return []byte(`{"Statement":{"Effect":"Allow","Action":"sts:AssumeRole","Principal":{"AWS":"` + principal + `"}` + rest + `}}`)
}

func (w *tenants) trust(group, principal, rest string) {
	w.t.Helper()
	w.check(w.Accounts.UpdateGroup("acme", group, nil, trusting(principal, rest)))
}

func asGroup(name string) url.Values { return url.Values{"RoleArn": {inAcme + "group/" + name}} }

func (v visitor) session(form url.Values) visitor {
	a := v.callSTS(form)
	return visitor{v.r, "session", a.element("AccessKeyId"), a.element("SecretAccessKey"), a.element("SessionToken")}
}

func TestOnlyTrustedUsersAssumeAGroup(t *testing.T) {
	w := newTenants(t)
	for _, v := range []visitor{w.root, w.admin, w.nobody} {
		v.callSTS(asGroup("admins")).denied()
		v.callSTS(asGroup("absent")).denied()
	}
	w.trust("admins", "urn:sgws:identity::"+acmeID+":user/nobody", "")
	w.homebody.callSTS(asGroup("admins")).denied()
	session := w.nobody.session(asGroup("admins"))
	session.do("GET", "/files/key", "").want(200, "secret data")
	session.callSTS(asGroup("admins")).denied()
	w.nobody.do("GET", "/files/key", "").denied()

	w.trust("admins", "*", `,"Condition":{"IpAddress":{"aws:SourceIp":"192.0.2.0/24"}}`)
	w.nobody.callSTS(asGroup("admins")).denied()
	w.trust("admins", "*", `,"Condition":{"IpAddress":{"aws:SourceIp":"127.0.0.0/8"}}`)
	w.nobody.session(asGroup("admins")).do("GET", "/files/key", "").want(200, "")
	w.check(w.Accounts.UpdateGroup("rival", "admins", nil, trusting("*", "")))
	w.rivalAdmin.callSTS(asGroup("admins")).denied()
}

func TestAnAssumedGroupReplacesTheCallersPermissions(t *testing.T) {
	w := newTenants(t)
	w.trust("homes", acmeID, "")
	for user, v := range map[string]visitor{"root": w.root, "admin": w.admin} {
		session, own := v.session(asGroup("homes")), "/files/"+user+"/note"
		session.do("PUT", own, "1").want(200, "")
		session.do("GET", "/files/key", "").denied()
		form := asGroup("homes")
		form.Set("Policy", `{"Statement":{"Effect":"Allow","Action":"s3:GetObject","Resource":"*"}}`)
		narrow := v.session(form)
		narrow.do("GET", own, "").want(200, "1")
		narrow.do("PUT", own, "2").denied()
		narrow.do("GET", "/files/key", "").denied()
	}
	w.setPolicy("files", `{"Effect":"Allow","Action":"s3:GetObject","Resource":"*","Principal":{"AWS":"`+inAcme+`group/homes"}}`)
	w.nobody.session(asGroup("homes")).do("GET", "/files/key", "").want(200, "secret data")
}

func TestASessionEndsWithWhatItRestsOn(t *testing.T) {
	null := []byte("null")
	for name, change := range map[string]func(*accounts.Registry) error{
		"trust removed": func(r *accounts.Registry) error { return r.UpdateGroup("acme", "admins", nil, null) },
		"trust moved": func(r *accounts.Registry) error {
			return r.UpdateGroup("acme", "admins", nil, trusting(inAcme+"root", ""))
		},
		"user regrouped": func(r *accounts.Registry) error { return r.SetGroups("acme", "homebody", nil) },
		"user deleted":   func(r *accounts.Registry) error { return r.DeleteUser("acme", "homebody") },
		"key deleted":    func(r *accounts.Registry) error { return r.DeleteKey("acme", "homebody-access-key") },
		"group made again": func(r *accounts.Registry) error {
			return errors.Join(r.DeleteGroup("acme", "admins"), r.CreateGroup("acme", "admins", nil, nil))
		},
		"policy removed": func(r *accounts.Registry) error { return r.UpdateGroup("acme", "admins", null, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			w := newTenants(t)
			w.trust("admins", inAcme+"group/homes", "")
			session := w.homebody.session(asGroup("admins"))
			session.do("GET", "/files/key", "").want(200, "")
			w.check(change(w.Accounts))
			if a := session.do("GET", "/files/key", ""); name == "policy removed" {
				a.denied()
			} else {
				a.want(400, "InvalidToken")
			}
		})
	}
}

func TestATrustPolicyThatCannotTakeEffectIsRefused(t *testing.T) {
	w := newTenants(t)
	for _, document := range [][]byte{
		trusting(rivalID, ""), trusting("*", `,"Resource":"*"`), trusting("*", `,"Condition":{"StringEquals":{"s3:prefix":"a"}}`),
		[]byte(strings.Replace(string(trusting("*", "")), "sts:AssumeRole", "s3:*", 1)),
	} {
		if err := w.Accounts.UpdateGroup("acme", "admins", nil, document); !errors.Is(err, accounts.ErrInvalid) {
			t.Errorf("%s: %v", document, err)
		}
	}
}

func TestTheAccountsFileSetsAndClearsATrustPolicy(t *testing.T) {
	w := newTenants(t)
	w.check(w.Accounts.Provision([]byte(`{"tenants":[{"name":"default","groups":[{"name":"g","trust_policy":` + string(trusting("*", "")) + `}]}]}`)))
	root := visitor{r: w.rig, access: rootAccessKey, secret: rootSecretKey}
	form := url.Values{"RoleArn": {"arn:aws:iam::" + w.Accounts.AccountID("default") + ":group/g"}}
	root.session(form).do("GET", "/", "").denied()
	w.check(w.Accounts.Provision([]byte(`{"tenants":[{"name":"default","groups":[{"name":"g"}]}]}`)))
	root.callSTS(form).denied()
}

func TestASessionDoesNotPassToANewGroupOfTheSameName(t *testing.T) {
	w := newTenants(t)
	w.trust("admins", "*", "")
	old := w.nobody.session(asGroup("admins"))
	w.check(w.Accounts.DeleteGroup("acme", "admins"))
	w.check(w.Accounts.CreateGroup("acme", "admins", []byte(`{"Statement":{"Effect":"Allow","Action":"*","Resource":"*"}}`), trusting("*", "")))
	old.do("GET", "/files/key", "").denied()
	w.nobody.session(asGroup("admins")).do("GET", "/files/key", "").want(200, "secret data")
}

func TestEveryCallerLearnsItsIdentity(t *testing.T) {
	w, ask := newTenants(t), url.Values{"Action": {"GetCallerIdentity"}}
	w.trust("homes", "*", "")
	for v, name := range map[visitor]string{
		w.root: "root", w.nobody: "user/nobody", w.admin.session(url.Values{}): "user/admin",
		w.root.session(url.Values{}): "root", w.root.session(asGroup("homes")): "user/root",
	} {
		if a := v.callSTS(ask); a.element("Arn") != inAcme+name || a.element("Account") != acmeID || a.element("UserId") == "" {
			t.Errorf("%s is %s", name, a.body)
		}
	}
	w.root.secret = "not the secret"
	w.root.callSTS(ask).want(403, "SignatureDoesNotMatch")
}

func TestAssumeRoleTakesEmptyListsAndOtherServices(t *testing.T) {
	w := newTenants(t)
	session := w.root.session(url.Values{"Tags": {""}, "PolicyArns": {""}, "TransitiveTagKeys": {""}, "Policy": {`{"Statement":[
		{"Effect":"Allow","Action":"kms:*","Resource":"*"},{"Effect":"Allow","Action":"s3:GetObject","Resource":"*"}]}`}})
	session.do("GET", "/files/key", "").want(200, "secret data")
	session.do("PUT", "/files/key", "x").denied()
	w.root.callSTS(url.Values{"Tags.member.1.Key": {"a"}}).want(501, "NotImplemented")
}
