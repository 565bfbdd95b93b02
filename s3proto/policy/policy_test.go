package policy

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

type facts map[Key]string

func (f facts) Fact(key Key, _ string) (string, bool) {
	value, present := f[key]
	return value, present
}

func mustParse(t *testing.T, kind Kind, statements string) *Policy {
	t.Helper()
	p, err := Parse([]byte(`{"Statement":[`+statements+`]}`), kind)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// The policies are of the kinds that StorageGRID's manual gives as examples.
func TestCommonPoliciesMeanWhatTheySay(t *testing.T) {
	const both = `"Resource":["arn:aws:s3:::b","arn:aws:s3:::b/*"]`
	var (
		public  = mustParse(t, Bucket, `{"Effect":"Allow","Principal":"*","Action":["s3:GetObject","s3:ListBucket"],`+both+`}`)
		partner = mustParse(t, Bucket, `{"Effect":"Allow","Principal":{"AWS":"1"},"Action":"s3:*",`+both+`},
			{"Effect":"Allow","Principal":{"AWS":"2"},"Action":"s3:GetObject","Resource":"arn:aws:s3:::b/shared/*"},
			{"Effect":"Allow","Principal":{"AWS":"2"},"Action":"s3:ListBucket",`+both+`,"Condition":{"StringLike":{"s3:prefix":"shared/*"}}}`)
		team    = mustParse(t, Bucket, `{"Effect":"Allow","Principal":{"AWS":"arn:aws:iam::1:federated-group/sales"},"Action":"s3:*",`+both+`}`)
		network = mustParse(t, Bucket, `{"Effect":"Allow","Principal":{"AWS":"*"},"Action":"s3:*Object",`+both+`,
			"Condition":{"IpAddress":{"aws:SourceIp":"192.0.2.0/24"},"NotIpAddress":{"aws:SourceIp":"192.0.2.188"}}}`)
		sole = mustParse(t, Bucket, `{"Effect":"Allow","Principal":{"AWS":"arn:aws:iam::1:user-uuid/ab-12"},"Action":"s3:*",`+both+`},
			{"Effect":"Deny","NotPrincipal":{"AWS":"arn:aws:iam::1:user/clerk"},"Action":"s3:*",`+both+`}`)
		worm = mustParse(t, Bucket, `{"Effect":"Deny","Principal":"*","Action":["s3:PutOverwriteObject","s3:DeleteObject*"],`+both+`},
			{"Effect":"Allow","Principal":{"AWS":"arn:aws:iam::1:root"},"Action":"s3:*",`+both+`}`)
		folder = mustParse(t, Group, `{"Effect":"Allow","Action":"s3:*Object","Resource":"arn:aws:s3:::b/${aws:username}/*"}`)
		others = mustParse(t, Session, `{"Effect":"Allow","Action":"S3:GETOBJECT","NotResource":"arn:aws:s3:::b/?${*}"}`)

		anonymous Identity
		root      = Identity{AccountID: "1", User: "root", Root: true}
		clerk     = Identity{AccountID: "1", User: "clerk", UserID: "ab-12", Groups: []string{"sales"}}
		foreign   = Identity{AccountID: "2", User: "clerk", Groups: []string{"sales"}}
	)
	for i, c := range []struct {
		policy           *Policy
		who              Identity
		action, resource string
		facts            facts
		want             Decision
	}{
		{public, anonymous, "GetObject", "b/k", nil, Allow},
		{public, anonymous, "GetObject", "bb/k", nil, Neither},
		{public, anonymous, "PutObject", "b/k", nil, Neither},
		{partner, clerk, "DeleteBucket", "b", nil, Allow},
		{partner, anonymous, "GetObject", "b/shared/k", nil, Neither},
		{partner, foreign, "GetObject", "b/shared/k", nil, Allow},
		{partner, foreign, "GetObject", "b/k", nil, Neither},
		{partner, foreign, "ListBucket", "b", facts{Prefix: "shared/"}, Allow},
		{partner, foreign, "ListBucket", "b", nil, Neither},
		{team, clerk, "PutObject", "b/k", nil, Allow},
		{team, foreign, "PutObject", "b/k", nil, Neither},
		{network, anonymous, "PutObject", "b/k", facts{SourceIP: "192.0.2.7"}, Allow},
		{network, anonymous, "PutObjectTagging", "b/k", facts{SourceIP: "192.0.2.7"}, Neither},
		{network, anonymous, "PutObject", "b/k", facts{SourceIP: "192.0.2.188"}, Neither},
		{network, anonymous, "PutObject", "b/k", facts{SourceIP: "192.0.3.7"}, Neither},
		{sole, clerk, "GetObject", "b/k", nil, Allow},
		{sole, root, "GetObject", "b/k", nil, Deny},
		{sole, foreign, "GetObject", "b/k", nil, Deny},
		{worm, root, "PutObject", "b/k", nil, Allow},
		{worm, clerk, "PutObject", "b/k", nil, Neither},
		{worm, root, "DeleteObjectVersion", "b/k", nil, Deny},
		{folder, clerk, "PutObject", "b/clerk/k", nil, Allow},
		{folder, clerk, "PutObject", "b/root/k", nil, Neither},
		{folder, Identity{User: "*"}, "PutObject", "b/root/k", nil, Neither},
		{folder, anonymous, "PutObject", "b//k", nil, Neither},
		{others, clerk, "GetObject", "b/é*", nil, Neither},
		{others, clerk, "GetObject", "b/éa", nil, Allow},
	} {
		if got := c.policy.Evaluate(&Request{c.who, "s3:" + c.action, c.resource, c.facts}); got != c.want {
			t.Errorf("case %d, %s on %s: got %d, want %d", i, c.action, c.resource, got, c.want)
		}
	}
}

func TestEachOperatorComparesAsItsNameSays(t *testing.T) {
	for _, c := range []struct {
		operator, operand, holds, fails string
		whenAbsent                      bool
	}{
		{"StringEquals", `["a*","b"]`, "a*", "ab", false},
		{"StringNotEquals", `["a","b"]`, "A", "b", true},
		{"StringEqualsIgnoreCase", `"é"`, "É", "e", false},
		{"StringNotEqualsIgnoreCase", `"a"`, "b", "A", true},
		{"StringLike", `"*a?c*d"`, "aabcdd", "aabcde", false},
		{"StringNotLike", `"a*"`, "ba", "a", true},
		{"StringLikeIfExists", `"a*"`, "a", "b", true},
		{"NumericEquals", `10`, "010", "ten", false},
		{"NumericNotEquals", `"10"`, "9", "10", true},
		{"NumericGreaterThan", `10`, "11", "10", false},
		{"NumericGreaterThanEquals", `10`, "10", "9", false},
		{"NumericLessThan", `10`, "9", "10", false},
		{"NumericLessThanEquals", `10`, "10", "11", false},
		{"Bool", `true`, "true", "false", false},
		{"IpAddress", `"2001:db8::/32"`, "2001:db8::1", "192.0.2.1", false},
		{"NotIpAddress", `"192.0.2.1"`, "192.0.2.2", "::ffff:192.0.2.1", true},
		{"Null", `false`, "", "-", false},
	} {
		p := mustParse(t, Group, fmt.Sprintf(`{"Effect":"Allow","Action":"*","Resource":"*","Condition":{%q:{"s3:prefix":%s}}}`, c.operator, c.operand))
		holds := func(f facts) bool { return p.Evaluate(&Request{Facts: f}) == Allow }
		if !holds(facts{Prefix: c.holds}) || c.operator != "Null" && holds(facts{Prefix: c.fails}) || holds(nil) != c.whenAbsent {
			t.Errorf("%+v does not hold", c)
		}
	}
}

const sample = `{"Version":"2012-10-17","Statement":[{"Effect":"Deny","Principal":{"AWS":"arn:aws:iam::1:root"},` +
	`"Action":"s3:GetObject","Resource":"arn:aws:s3:::b/${aws:username}","Condition":{"IpAddress":{"aws:SourceIp":["192.0.2.0/24"]}}}]}`

func TestWhatIsNotUnderstoodIsRefused(t *testing.T) {
	for _, c := range []struct {
		old, new string
		want     error
	}{
		{`{"Version"`, "\ufeff{\r\n\"Version\"", nil},
		{`{"Version"`, "\xff\xfe{\x00", ErrSyntax},
		{`}]}`, `}]}{}`, ErrSyntax},
		{`}]}`, `}]`, ErrSyntax},
		{`"Effect":"Deny"`, `"Effect":"Deny","Effect":"Allow"`, ErrSyntax},
		{`["192.0.2.0/24"]`, `[["192.0.2.0/24"]]`, ErrSyntax},
		{`}]}`, `}]}` + strings.Repeat(" ", 20_480), errTooLarge},
		{`2012`, `2013`, errInvalid},
		{`Deny`, `deny`, errInvalid},
		{`Condition`, `Conditions`, errInvalid},
		{`"Action"`, `"NotAction":"*","Action"`, errInvalid},
		{`"s3:GetObject"`, `[]`, errInvalid},
		{`"s3:GetObject"`, `null`, errInvalid},
		{`GetObject`, `GetObjects`, errInvalid},
		{`AWS`, `Service`, errInvalid},
		{`:root`, `:user/*`, errInvalid},
		{`arn:aws:s3:::`, ``, errInvalid},
		{`username}`, `userid}`, errInvalid},
		{`username}`, `username`, errInvalid},
		{`IpAddress`, `DateLessThan`, errInvalid},
		{`IpAddress`, `NumericEquals`, errInvalid},
		{`SourceIp`, `SourceVpc`, errInvalid},
		{`/24`, `/33`, errInvalid},
	} {
		if _, err := Parse([]byte(strings.Replace(sample, c.old, c.new, 1)), Bucket); !errors.Is(err, c.want) {
			t.Errorf("with %.40q for %q: got %v, want %v", c.new, c.old, err, c.want)
		}
	}
	if _, err := Parse([]byte(sample), Group); !errors.Is(err, errInvalid) {
		t.Errorf("a group's policy with a principal: got %v", err)
	}
	if _, err := Parse(make([]byte, 5_121), Session); !errors.Is(err, errTooLarge) {
		t.Errorf("a long session policy: got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample), "b/root")
	f.Add([]byte(`{"Statement":{"Effect":"Allow","NotAction":"s3:Put*","Resource":"*","Condition":{"StringLike":{"s3:prefix":"*?${s3:prefix}"}}}}`), "é\xff")
	f.Fuzz(func(t *testing.T, document []byte, text string) {
		for _, kind := range []Kind{Bucket, Group, Trust} {
			p, err := Parse(document, kind)
			if err != nil && !errors.Is(err, ErrSyntax) && !errors.Is(err, errInvalid) && !errors.Is(err, errTooLarge) {
				t.Fatalf("untyped error %v", err)
			}
			if err == nil && p.Check("b") != nil && !errors.Is(p.Check("b"), errInvalid) {
				t.Fatalf("untyped error %v", p.Check("b"))
			}
			who := Identity{AccountID: "1", User: "root", Root: true}
			if p.Evaluate(&Request{who, "s3:GetObject", text, facts{Prefix: text, SourceIP: text, MaxKeys: text}}) != Neither && err != nil {
				t.Fatal("a refused policy decided")
			}
		}
	})
}
