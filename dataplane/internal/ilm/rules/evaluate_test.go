package rules

import (
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/erasure"
	"github.com/penstock/penstock/meta"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func pairs(texts ...string) (p meta.Pairs) {
	for i := 0; i < len(texts); i += 2 {
		p = p.Add([]byte(texts[i]), []byte(texts[i+1]))
	}
	return p
}

// The examples of StorageGRID's manual, with drives in place of sites.
func TestStorageGRIDExamples(t *testing.T) {
	const (
		two       = "{copies=2, accept_lower_protection=true}"
		twoCopies = "2 copies on any drives"
		rest      = "\n[[rule]]\nplace=" + two
		narrow    = "place={scheme='2+1', accept_lower_protection=true}"
		direct    = "the node's scheme on any drives"

		byBucket = "bucket='finance-records'\nplace={scheme='6+3'}" + rest
		bySize   = "size='> 1 MB'\n" + narrow + rest
		images   = "size='>1MB'\nsuffix=['.jpg','.png']\n" + narrow + rest + "\nsuffix=['.jpg','.png']"
		versions = "noncurrent=true\nplace=[" + two + ",{from=730,delete=true}]\n[[rule]]\nplace=[{copies=3},{from=3652,delete=true}]"
		paris    = "tenant='42'\ningest='strict'\nplace={copies=3,pool='paris'}" + rest + "\n[pools]\nparis='/mnt/nvme?'"
		records  = "bucket='bank-records'\nplace=[{copies=3},{from=365,scheme='6+3'}]" + rest
	)
	old := Subject{Noncurrent: true, NoncurrentSince: epoch.Add(100 * day)}
	for i, c := range []struct {
		text    string
		subject Subject
		days    int
		want    string
	}{
		{byBucket, Subject{Bucket: "finance-records"}, 9999, "6+3 on any drives"},
		{byBucket, Subject{Bucket: "finance"}, 0, twoCopies},
		{bySize, Subject{Size: 1_000_001}, 0, "2+1 on any drives"},
		{bySize, Subject{Size: 1_000_000}, 0, twoCopies},
		{images, Subject{Size: 2e6, Key: []byte("a.png")}, 0, "2+1 on any drives"},
		{images, Subject{Size: 2e3, Key: []byte("a.jpg")}, 0, twoCopies},
		{images, Subject{Size: 2e6, Key: []byte("a.txt")}, 0, direct},
		{versions, Subject{}, 3651, "3 copies on any drives"},
		{versions, Subject{}, 3652, "delete from 3 copies on any drives"},
		{versions, old, 829, twoCopies},
		{versions, old, 830, "delete from " + twoCopies},
		{paris, Subject{Tenant: "42"}, 0, `3 copies in pool "paris"`},
		{paris, Subject{Tenant: "7"}, 0, twoCopies},
		{records, Subject{Bucket: "bank-records"}, 364, "3 copies on any drives"},
		{records, Subject{Bucket: "bank-records"}, 365, "6+3 on any drives"},
	} {
		c.subject.Ingested = epoch
		due := valid(t, "[[rule]]\n"+c.text).Policy("").Match(&c.subject).At(&c.subject, epoch.AddDate(0, 0, c.days))
		got := due.Placement.String()
		if due.Delete {
			got = "delete from " + got
		}
		if got != c.want {
			t.Errorf("case %d: got %s, want %s", i, got, c.want)
		}
	}
}

func TestFiltersMatchOrSayWhyNot(t *testing.T) {
	long := strings.Repeat("n", 100)
	s := &Subject{Tenant: "42", Bucket: "b", Key: []byte("raw/a.jpg"), Size: 1536,
		Tags: pairs("Kind", "scan", "e", ""), Metadata: pairs("Colour", "blue", long, "x")}
	for filter, why := range map[string]string{
		"tenant=['1','42']":                 "",
		"tenant=['1','2']":                  `the tenant is "42", not "1" or "2"`,
		"bucket='c'":                        `the bucket is "b", not "c"`,
		"prefix='raw/'":                     "",
		"prefix='raw/a.jpg2'":               "the key does not start with",
		"suffix='.JPG'":                     "the key does not end with",
		"size='=1.5KiB'":                    "",
		"size=['>=1536','<=1536B']":         "",
		"size='<1.5KiB'":                    "the size is 1536 bytes, above 1535",
		"size='>1536'":                      "the size is 1536 bytes, below 1537",
		"tags={Kind=['a','scan'],e=''}":     "",
		"tags={Kind=true,x=false}":          "",
		"tags.kind=true":                    `tag "kind" is missing`,
		"tags.Kind=false":                   `tag "Kind" is present`,
		"metadata.X-Amz-Meta-COLOUR='blue'": "",
		"metadata." + long + "='x'":         "",
		"metadata.colour='Blue'":            `metadata "colour" is "blue", not "Blue"`,
		"age_from='noncurrent'":             "the version is current",
	} {
		policy := valid(t, "[[rule]]\nplace={copies=3}\n"+filter).Policy("")
		if text := policy.Explain(s, testNode().Scheme, epoch); policy.Match(s).IsBuiltin() != (why != "") || !strings.Contains(text, why) {
			t.Errorf("%s: got %s, want %q", filter, text, why)
		}
		if n := testing.AllocsPerRun(10, func() {
			onStack := *s
			rule := policy.Match(&onStack)
			rule.At(&onStack, epoch)
			rule.Ingest(Standard, erasure.Scheme{Data: 4, Parity: 2})
		}); n != 0 {
			t.Errorf("%s: %v allocations", filter, n)
		}
	}
}

func TestUnknownSizePassesNoSizeFilterAndIsNotDeleted(t *testing.T) {
	s := &Subject{Size: UnknownSize, Ingested: epoch}
	rule := valid(t, "[[rule]]\nsize='<1GB'\nplace={copies=3}\n[[rule]]\nplace=[{copies=3},{from=1,delete=true}]").Policy("").Match(s)
	if due := rule.At(s, epoch.Add(9*day)); rule.Name != "rule 2" || due.Delete {
		t.Fatal(rule.Name, due)
	}
}

func TestAgeCountsFromTheReferenceTime(t *testing.T) {
	later := epoch.Add(time.Minute)
	created := func(text string) Subject { return Subject{Ingested: epoch, Metadata: pairs("Creation-Time", text)} }
	for i, c := range []struct {
		from    string
		subject Subject
		origin  time.Time
	}{
		{"ingest", Subject{Ingested: epoch, LastAccess: later}, epoch},
		{"Last access", Subject{Ingested: epoch, LastAccess: later}, later},
		{"last-access", Subject{Ingested: epoch}, epoch},
		{"noncurrent", Subject{Ingested: epoch, Noncurrent: true, NoncurrentSince: later}, later},
		{"noncurrent", Subject{Ingested: epoch, Noncurrent: true}, time.Time{}},
		{"creation-time", created("1443399726"), time.Unix(1443399726, 0)},
		{"creation-time", created("1443399726000"), epoch},
		{"creation-time", created("-5"), epoch},
		{"creation-time", created(""), epoch},
	} {
		rule := valid(t, "[[rule]]\nplace=[{copies=3},{from='90s',delete=true}]\nage_from='"+c.from+"'").Policy("").Match(&c.subject)
		if c.origin.IsZero() {
			if due := rule.At(&c.subject, epoch.Add(day)); due.Delete || !due.Next.IsZero() {
				t.Errorf("case %d: %+v without a time to count from", i, due)
			}
			continue
		}
		end := c.origin.Add(90 * time.Second)
		before, after := rule.At(&c.subject, end.Add(-1)), rule.At(&c.subject, end)
		if before.Delete || !before.Next.Equal(end) || !after.Delete || !after.Next.IsZero() {
			t.Errorf("case %d: %+v, then %+v", i, before, after)
		}
	}
}

func TestIngestFollowsBehaviourAndClass(t *testing.T) {
	copies := func(n int) Layout { return Layout{Scheme: erasure.Scheme{Data: 1, Parity: n - 1}} }
	for i, c := range []struct {
		line   string
		class  Class
		parity int
		want   Ingest
	}{
		{"ingest='strict'", ReducedRedundancy, 2, Ingest{First: copies(5)}},
		{"", Standard, 2, Ingest{First: copies(5), Fallback: copies(3), HasFallback: true}},
		{"", ReducedRedundancy, 2, Ingest{First: copies(5), Fallback: copies(1), HasFallback: true}},
		{"ingest='dual-commit'", Standard, 0, Ingest{First: copies(2), Interim: true}},
		{"ingest='dual-commit'", ReducedRedundancy, 2, Ingest{First: copies(1), Interim: true}},
		{"age_from='creation-time'", Standard, 3, Ingest{First: copies(4), Interim: true}},
		{"bucket='other'", ReducedRedundancy, 2, Ingest{}},
	} {
		rule := valid(t, "[[rule]]\nplace={copies=5}\n"+c.line).Policy("").Match(&Subject{})
		if got := rule.Ingest(c.class, erasure.Scheme{Data: 4, Parity: c.parity}); got != c.want {
			t.Errorf("case %d: got %+v, want %+v", i, got, c.want)
		}
	}
}

func TestBucketTagChoosesThePolicy(t *testing.T) {
	file := valid(t, sample(t))
	if p := file.Policy("gold"); !p.UsesLastAccess() || p.Deletes() || !file.HasPolicy("gold") {
		t.Errorf("gold: %+v", p)
	}
	if p := file.Policy(""); p != file.Policy("Default") || p.UsesLastAccess() || !p.Deletes() || p.IsBuiltin() {
		t.Errorf("default: %+v", p)
	}
	if !file.Policy("Gold").IsBuiltin() || file.HasPolicy("Gold") || !Builtin().Policy("").IsBuiltin() {
		t.Error("an unknown tag, or no file, must give the built-in policy")
	}
}

func TestExplainGivesReasonsAndTimeline(t *testing.T) {
	const want = `Policy "default"
  Rule "Old versions" (line 5) does not match: the version is current
  Rule "Large scans" (line 10) matches
Ingest is balanced
  STANDARD: 3 copies in pool "flash", or else 3 copies on any drives
  REDUCED_REDUNDANCY: 3 copies in pool "flash", or else 1 copy on any drives
Age counts from ingest
      0d  2026-01-01T00:00:00Z  3 copies in pool "flash"
     30d  2026-01-31T00:00:00Z  6+3 in pool "disk"  <- now
    366d  2027-01-02T00:00:00Z  cloud pool "archive"
   2557d  2033-01-01T00:00:00Z  deleted, unless a lock or the bucket's lifecycle keeps it
`
	s := &Subject{Bucket: "scans", Key: []byte("Köln/1"), Size: 2e6, Ingested: epoch}
	if got := valid(t, sample(t)).Policy("").Explain(s, testNode().Scheme, epoch.Add(40*day)); got != want {
		t.Fatal(got)
	}
}
