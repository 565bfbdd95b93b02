package policy

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func TestWhatAPolicySaysInVainIsFound(t *testing.T) {
	const get, put, list = `"Action":"s3:GetObject"`, `"Action":"s3:PutObject"`, `"Action":"s3:ListBucket"`
	on := func(paths ...string) string {
		return `"Resource":["arn:aws:s3:::` + strings.Join(paths, `","arn:aws:s3:::`) + `"]`
	}
	when := func(operator, key, value string) string {
		return fmt.Sprintf(`%s,"Condition":{%q:{%q:%q}}`, on("site/*"), operator, key, value)
	}
	for _, c := range []struct{ bucket, effect, action, rest, fault string }{
		{"site", "Deny", get, on("site/private/*"), ""},
		{"site", "Deny", get, on("site", "s?te/a"), ""},
		{"site", "Deny", get, on("si*"), ""},
		{"site", "Deny", get, on("${aws:username}/*"), ""},
		{"site", "Deny", list, on("*e"), ""},
		{"site", "Deny", get, on("Site/private/*"), "Site/private"},
		{"site", "Deny", get, on("site/a/*", "sites/b/*"), "sites/b"},
		{"site", "Deny", get, on("sit/*"), "sit/"},
		{"site", "Deny", get, on("site/"), "site/"},
		{"site", "Deny", get, on("site"), "s3:GetObject"},
		{"site", "Deny", `"Action":["s3:GetObject","s3:ListBucket"]`, on("site/*"), "s3:ListBucket"},
		{"site", "Deny", `"Action":"s3:CreateBucket"`, on("*"), "s3:CreateBucket"},
		{"site", "Deny", `"NotAction":"s3:*"`, on("*"), "NotAction"},
		{"site", "Deny", `"NotAction":"s3:Get*"`, on("site"), ""},
		{"site", "Deny", get, `"NotResource":"*"`, "NotResource"},
		{"site", "Deny", get, when("StringLike", "s3:prefix", "a*"), "s3:prefix"},
		{"site", "Deny", get, when("Null", "s3:RequestObjectTag/a", "false"), "s3:RequestObjectTag"},
		{"site", "Deny", get, when("Null", "s3:RequestObjectTag/a", "true"), ""},
		{"site", "Deny", `"Action":"s3:*"`, when("StringEquals", "s3:RequestObjectTag/a", "b"), ""},
		{"site", "Deny", `"Action":["s3:PutObject","s3:GetObject"]`, when("StringEquals", "s3:RequestObjectTag/a", "b"), "s3:GetObject"},
		{"site", "Deny", `"NotAction":"s3:Put*"`, when("StringLike", "s3:prefix", "a*"), "s3:prefix"},
		{"site", "Deny", get, when("StringEquals", "aws:SourceIp", "10.0.0.0/8"), "10.0.0.0/8"},
		{"site", "Allow", get, when("StringNotEquals", "aws:SourceIp", "10.0.0.0/8"), "10.0.0.0/8"},
		{"site", "Deny", get, when("StringLike", "aws:SourceIp", "10.*"), ""},
		{"site", "Deny", get, when("IpAddress", "aws:SourceIp", "10.0.0.0/8"), ""},
		{"site", "Deny", get, when("IpAddress", "aws:SourceIp", "::ffff:10.0.0.0/104"), "::ffff:"},
		{"site", "Deny", get, when("StringEquals", "aws:SecureTransport", "False"), "False"},
		{"site", "Deny", get, when("Bool", "aws:SecureTransport", "False"), ""},
		{"site", "Deny", put, when("StringEquals", "s3:object-lock-mode", "compliance"), "COMPLIANCE"},
		{"site", "Deny", put, when("StringEqualsIgnoreCase", "s3:object-lock-mode", "compliance"), ""},
		{"site", "Deny", put, when("StringNotEquals", "s3:object-lock-mode", "compliance"), ""},
		{"site", "Deny", put, when("StringEquals", "s3:object-lock-mode", "${s3:prefix}"), ""},
		{"site", "Deny", put, when("Null", "s3:object-lock-mode", "false"), ""},
		{"site", "Deny", put, when("StringLike", "s3:x-amz-copy-source", "/other/*"), "/other/*"},
		{"site", "Deny", put, when("StringLike", "s3:x-amz-copy-source", "arn:aws:s3:::other/*"), "bucket/key"},
		{"site", "Deny", put, when("StringLike", "s3:x-amz-copy-source", "other/*"), ""},
		{"site", "Allow", get, `"NotResource":"arn:aws:s3:::Site/private/*"`, "Site/private"},
		{"site", "Allow", get, on("other/*"), "other/"},
		{"site", "Allow", get, on("site/*", "other/*"), ""},
		{"", "Deny", get, on("other/*"), ""},
		{"", "Deny", get, on("Other/*"), "Other/"},
		{"", "Deny", get, on("/other/*"), "/other/"},
		{"", "Deny", get, on("other"), "s3:GetObject"},
		{"", "Deny", `"Action":"s3:CreateBucket"`, on("team-*"), ""},
		{"", "Deny", `"Action":"s3:ListAllMyBuckets"`, on("*"), ""},
		{"", "Deny", `"Action":"s3:ListAllMyBuckets"`, on("other"), "s3:ListAllMyBuckets"},
	} {
		kind, statement := Group, fmt.Sprintf(`"Effect":%q,%s,%s`, c.effect, c.action, c.rest)
		if c.bucket != "" {
			kind, statement = Bucket, statement+`,"Principal":"*"`
		}
		err := mustParse(t, kind, "{"+statement+"}").Check(c.bucket)
		if (err == nil) != (c.fault == "") || err != nil && !strings.Contains(err.Error(), c.fault) {
			t.Errorf("%s: got %v, want a fault about %q", statement, err, c.fault)
		}
	}
}

func TestAPolicyIsPublicUnlessItNamesCallersOrNarrowAddresses(t *testing.T) {
	const all = `"Effect":"Allow","Principal":"*"`
	for statement, want := range map[string]bool{
		all:                               true,
		`"Effect":"Deny","Principal":"*"`: false,
		`"Effect":"Allow","Principal":{"AWS":"1"}`:                               false,
		`"Effect":"Allow","Principal":{"AWS":["1","*"]}`:                         true,
		`"Effect":"Allow","NotPrincipal":{"AWS":"1"}`:                            true,
		all + `,"Condition":{"IpAddress":{"aws:SourceIp":["10.0.0.0/8","::1"]}}`: false,
		all + `,"Condition":{"IpAddress":{"aws:SourceIp":["::1","0.0.0.0/1"]}}`:  true,
		all + `,"Condition":{"IpAddress":{"aws:SourceIp":"2000::/16"}}`:          true,
		all + `,"Condition":{"NotIpAddress":{"aws:SourceIp":"10.0.0.0/8"}}`:      true,
		all + `,"Condition":{"StringEquals":{"aws:username":"bob"}}`:             true,
	} {
		if got := mustParse(t, Bucket, `{"Action":"*","Resource":"*",`+statement+`}`).Public(); got != want {
			t.Errorf("%s: public is %v", statement, got)
		}
	}
}

func TestStorageGRIDsEarlierSpellingsMeanTheSame(t *testing.T) {
	p := mustParse(t, Bucket, `{"Effect":"Allow","Principal":{"SGWS":"urn:sgws:identity::1:user/bob"},"Action":"s3:GetObject",
		"Resource":"urn:sgws:s3:::b/${sgws:username}/*","Condition":{"IpAddress":{"sgws:SourceIp":"192.0.2.1"}}}`)
	ask := func(user, resource, address string) Decision {
		return p.Evaluate(&Request{Identity{AccountID: "1", User: user}, "s3:GetObject", resource, facts{SourceIP: address}})
	}
	if ask("bob", "b/bob/k", "192.0.2.1") != Allow || ask("eve", "b/eve/k", "192.0.2.1") != Neither ||
		ask("bob", "b/eve/k", "192.0.2.1") != Neither || ask("bob", "b/bob/k", "192.0.2.2") != Neither {
		t.Error("the policy does not mean what it says")
	}
}

func TestOtherServicesInASessionPolicyGrantNothing(t *testing.T) {
	const key = `"arn:aws:kms:us-east-1:1:key/a"`
	for statement, want := range map[string]Decision{
		`"Action":"kms:*","Resource":"*","Condition":{"ForAnyValue:StringLike":{"kms:ViaService":"s3.*"}}`: Neither,
		`"Action":["kms:Decrypt","s3:PutObject"],"Resource":"*"`:                                           Neither,
		`"Action":"*","Resource":` + key:                                                                   Neither,
		`"Action":["kms:Decrypt","s3:GetObject"],"Resource":[` + key + `,"arn:aws:s3:::b/*"]`:              Allow,
		`"NotAction":"iam:*","NotResource":` + key:                                                         Allow,
	} {
		p := mustParse(t, Session, `{"Effect":"Allow",`+statement+`}`)
		if got := p.Evaluate(&Request{Action: "s3:GetObject", Resource: "b/k"}); got != want || p.Check("") != nil {
			t.Errorf("%s: got %d and %v, want %d", statement, got, p.Check(""), want)
		}
	}
	if _, err := Parse([]byte(`{"Statement":{"Effect":"Deny","Action":"s4:GetObject","Resource":"*"}}`), Session); !errors.Is(err, errInvalid) {
		t.Errorf("a misspelt service: got %v", err)
	}
}

func TestBadJSONIsRefusedWithItsCharacterAndPlace(t *testing.T) {
	for text, want := range map[string]string{
		"{\"é\":[\r\n{\"Effect\":“Allow”}]}": "line 2, column 11 has the unexpected character '“' (U+201C); JSON takes only straight",
		"\ufeff{\u00a0}": "line 1, column 2 has the unexpected character '\\u00a0'",
		"{\"a\":[1,\n]}": "remove the comma",
		"// mine\n{}":    "no comments",
		"{}}":            "column 3",
		`{"Statement":[`: "ends early",
		"":               "empty",
	} {
		if _, err := Parse([]byte(text), Bucket); !errors.Is(err, ErrSyntax) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestPatternsMatchAsRegularExpressionsDo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(parts ...string) (text string) {
		for range random.IntN(8) {
			text += parts[random.IntN(len(parts))]
		}
		return text
	}
	asRegexp := strings.NewReplacer("${*}", `\*`, "${aws:username}", `a\*`, "${s3:prefix}", "", "*", ".*", "?", ".")
	for range 2000 {
		source := draw("a", "a", "é", "*", "*", "?", "${*}", "${aws:username}", "${s3:prefix}")
		p, err := parsePattern(source, true)
		if err != nil {
			t.Fatal(err)
		}
		model := regexp.MustCompile("^" + asRegexp.Replace(source) + "$")
		for range 50 {
			e := evaluation{Request{Identity: Identity{User: "a*"}, Facts: facts{Prefix: ""}}, new(Budget)}
			if text := draw("a", "a", "é", "*"); e.match(p, text) != model.MatchString(text) {
				t.Fatalf("%q against %q: want %v", source, text, model.MatchString(text))
			}
		}
	}
}

func TestMatchingIsLinearOrEndsInADeny(t *testing.T) {
	run := strings.Repeat("a", 480)
	for _, c := range []struct {
		name, resource string
		copies, keys   int
		want           Decision
	}{
		{"many folders", "b/folder/*", 700, 1000, Neither},
		{"long endings", "b/*" + run + "b", 38, 1000, Neither},
		{"short middles", "b/*/team/*", 50, 1000, Neither},
		{"long middles", "b/*" + run + "b*", 38, 100, Neither},
		{"single characters", "b/*" + strings.Repeat("a?", 240) + "b*", 38, 1, Deny},
	} {
		resources := strings.Repeat(`,"arn:aws:s3:::`+c.resource+`"`, c.copies)[1:]
		p := mustParse(t, Bucket, `{"Effect":"Allow","Principal":"*","Action":"*","Resource":[`+resources+`]}`)
		var budget Budget
		var got Decision
		for range c.keys {
			got = p.EvaluateWithin(&Request{Action: "s3:DeleteObject", Resource: "b/" + strings.Repeat("a", 1024)}, &budget)
		}
		if got != c.want || budget.steps > maxSteps+1024 {
			t.Errorf("%s: got %d after %d steps, want %d", c.name, got, budget.steps, c.want)
		}
	}
}
