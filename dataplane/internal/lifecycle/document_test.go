package lifecycle

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const (
	enabled  = "<Status>Enabled</Status>"
	afterDay = "<Expiration><Days>1</Days></Expiration>"
	tagAB    = "<Tag><Key>a</Key><Value>b</Value></Tag>"
	abort    = "<AbortIncompleteMultipartUpload><DaysAfterInitiation>2</DaysAfterInitiation></AbortIncompleteMultipartUpload>"
	markers  = "<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>"
)

func in(name string, content ...string) string {
	return "<" + name + ">" + strings.Join(content, "") + "</" + name + ">"
}

func enabledRule(content ...string) string { return in("Rule", enabled, strings.Join(content, "")) }

func encode(rules string) ([]byte, error) {
	var d Document
	if err := s3proto.DecodeStrictXML([]byte(in("LifecycleConfiguration", rules)), s3proto.XMLLimits{Elements: MaxElements}, &d); err != nil {
		return nil, err
	}
	return d.Encode(DefaultMinimumSize)
}

func compiled(t *testing.T, rules ...string) *Configuration {
	t.Helper()
	stored, err := encode(strings.Join(rules, ""))
	if err != nil {
		t.Fatal(err)
	}
	c, err := decodeStored(stored)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

var refusals = map[string][]string{
	"MalformedXML": {
		"", in("Rules"), in("Rule", afterDay), in("Rule", "<Status>enabled</Status>", afterDay),
		enabledRule(afterDay, in("Filter", in("Prefx", "a"))),
		enabledRule(afterDay, in("Fliter", in("Prefix", "a"))),
		enabledRule(afterDay, in("Filter", "logs/")),
		enabledRule(afterDay, in("Prefix", in("Value", "a"))),
		enabledRule(afterDay, in("Prefix", "a"), in("Prefix")),
		enabledRule(afterDay, in("Prefix", "a"), in("Filter")),
		enabledRule(afterDay, in("Filter", in("Prefix", "a"), tagAB)),
		enabledRule(afterDay, in("Filter", in("And", in("And")))),
		enabledRule(afterDay, `<Filter Prefix="logs/"/>`),
		enabledRule(afterDay, in("Filter", `<Prefix value="logs/"/>`)),
		enabledRule(afterDay, in("Filter", `<And xmlns:s3="urn:s3" s3:Prefix="logs/"/>`)),
		`<Rule Prefix="logs/">` + enabled + afterDay + "</Rule>",
		enabledRule(in("Expiration")),
		enabledRule(in("Expiration", in("Days"))),
		enabledRule(in("Expiration", in("Date", "20300101"))),
		enabledRule(in("Expiration", in("Days", "1"), in("Date", "2030-01-01"))),
		enabledRule(in("Expiration", in("Days", "1"), in("ExpiredObjectDeleteMarker", "true"))),
		enabledRule(in("NoncurrentVersionExpiration", in("NewerNoncurrentVersions", "1"))),
		enabledRule(in("AbortIncompleteMultipartUpload")),
	},
	"InvalidArgument": {
		enabledRule(in("Expiration", in("Days", "0"))),
		enabledRule(in("Expiration", in("Days", "2147483648"))),
		enabledRule(in("Expiration", in("Date", "2030-01-01T00:00:00+01:00"))),
		enabledRule(in("NoncurrentVersionExpiration", in("NoncurrentDays", "1"), in("NewerNoncurrentVersions", "101"))),
		enabledRule(afterDay, in("ID", strings.Repeat("a", 256))),
		enabledRule(afterDay, in("Prefix", strings.Repeat("a", 1025))),
		strings.Repeat(enabledRule(afterDay, in("ID", "a")), 2),
	},
	"InvalidRequest": {
		enabledRule(),
		enabledRule(abort, in("Filter", tagAB)),
		enabledRule(abort, in("Filter", in("ObjectSizeLessThan", "5"))),
		enabledRule(markers, in("Filter", tagAB)),
		enabledRule(afterDay, in("Filter", in("And", tagAB, tagAB))),
		enabledRule(afterDay, in("Filter", in("And", in("ObjectSizeGreaterThan", "5"), in("ObjectSizeLessThan", "5")))),
	},
	"InvalidTag":     {enabledRule(afterDay, in("Filter", in("Tag")))},
	"NotImplemented": {enabledRule(in("Transition", in("Days", "30"))), enabledRule(afterDay, in("NoncurrentVersionTransition"))},
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	for code, documents := range refusals {
		for _, rules := range documents {
			_, err := encode(rules)
			if e, ok := errors.AsType[*s3proto.Error](err); !ok || e.Code != code {
				t.Errorf("%.200s: got %v, want %s", rules, err, code)
			}
		}
	}
}

func TestTheRootMayHaveAnSDKsNameAndNamespacesButNoConditions(t *testing.T) {
	for root, accepted := range map[string]bool{
		`LifecycleConfiguration xmlns="http://s3.amazonaws.com/doc/2006-03-01/"`:                                true,
		`LifecycleConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b"`: true,
		"BucketLifecycleConfiguration":          true,
		"ReplicationConfiguration":              false,
		`LifecycleConfiguration Prefix="logs/"`: false,
	} {
		var d Document
		text := "<" + root + ">" + enabledRule(afterDay) + "</" + strings.Fields(root)[0] + ">"
		if err := s3proto.DecodeStrictXML([]byte(text), s3proto.XMLLimits{Elements: MaxElements}, &d); (err == nil) != accepted {
			t.Errorf("<%s>: got %v", root, err)
		}
	}
}

func TestWhatTheFirstReleaseStoredStillLoads(t *testing.T) {
	// That release dropped the attribute of <Filter Prefix="logs/"/> before it stored the rule.
	const rule = "<Rule><ID>rule-1</ID>" + enabled + "<Filter></Filter>" + afterDay + "</Rule>"
	c, err := decodeStored([]byte(`<LifecycleConfiguration minimumSize="all_storage_classes_128K">` + rule + "</LifecycleConfiguration>"))
	if err != nil || c.RulesXML != rule || len(c.rules) != 1 {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestAThousandRulesAreTheLimit(t *testing.T) {
	rules := strings.Repeat(enabledRule(afterDay), 999) + enabledRule(afterDay, in("ID", "rule-7"))
	if c := compiled(t, rules); len(c.rules) != 1000 {
		t.Errorf("compiled %d rules", len(c.rules))
	}
	if _, err := encode(rules + enabledRule(afterDay)); err == nil {
		t.Error("1,001 rules were accepted")
	}
}

func TestTheEarliestMatchingRuleGivesTheExpiry(t *testing.T) {
	days := func(n string) string { return in("Expiration", in("Days", n)) }
	c := compiled(t,
		enabledRule(in("ID", `a "b"`), in("Prefix", "logs/"), days("3")),
		enabledRule(in("ID", "tagged"), in("Filter", in("And", in("Prefix", "logs/"), tagAB, in("Tag", in("Key", "c"), in("Value")))), days("1")),
		enabledRule(in("ID", "sized"), in("Filter", in("And", in("ObjectSizeGreaterThan", "10"), in("ObjectSizeLessThan", "12"))), days("2")),
		enabledRule(in("ID", "dated"), in("Filter", in("Prefix", "old")), in("Expiration", in("Date", "2031-05-06T00:00:00Z"))),
		enabledRule(markers), in("Rule", in("Status", "Disabled"), afterDay))
	oneTag := meta.Pairs(nil).Add([]byte("a"), []byte("b"))
	for _, want := range []struct {
		key       string
		sizeBytes int64
		tags      meta.Pairs
		header    string
	}{
		{"logs/x", 0, oneTag, `expiry-date="Sat, 19 Jan 2030 00:00:00 GMT", rule-id="a%20%22b%22"`},
		{"logs/x", 0, slices.Clip(oneTag).Add([]byte("c"), nil), `expiry-date="Thu, 17 Jan 2030 00:00:00 GMT", rule-id="tagged"`},
		{"logs/x", 11, slices.Clip(oneTag).Add([]byte("c"), []byte("d")), `expiry-date="Fri, 18 Jan 2030 00:00:00 GMT", rule-id="sized"`},
		{"older", 0, nil, `expiry-date="Tue, 06 May 2031 00:00:00 GMT", rule-id="dated"`},
		{"logs", 10, nil, ""},
		{"logs", 12, nil, ""},
	} {
		o := meta.Summary{SizeBytes: want.sizeBytes, ModifiedMillis: time.Date(2030, 1, 15, 10, 30, 0, 0, time.UTC).UnixMilli()}
		if got := string(c.AppendExpiration(nil, []byte(want.key), &o, want.tags)); got != want.header {
			t.Errorf("%s of %d bytes: got %s, want %s", want.key, want.sizeBytes, got, want.header)
		}
	}
}

func FuzzWhatIsAcceptedReadsBackTheSame(f *testing.F) {
	f.Add(enabledRule(in("ID", "&lt;&#13;"), in("Filter", in("And", in("Prefix", " a "), tagAB)), in("Expiration", in("Date", "2030-01-01"))))
	f.Add(enabledRule(markers, abort, in("NoncurrentVersionExpiration", in("NoncurrentDays", " 1 "), in("NewerNoncurrentVersions", "2"))))
	for _, rules := range refusals["MalformedXML"] {
		f.Add(rules)
	}
	f.Fuzz(func(t *testing.T, rules string) {
		stored, err := encode(rules)
		if err != nil {
			if _, ok := errors.AsType[*s3proto.Error](err); !ok {
				t.Fatalf("%v is no S3 error", err)
			}
			return
		}
		c, err := decodeStored(stored)
		if err != nil {
			t.Fatal(err)
		}
		if again, err := encode(c.RulesXML); err != nil || !bytes.Equal(again, stored) {
			t.Fatalf("%s became %s, error %v", stored, again, err)
		}
	})
}
