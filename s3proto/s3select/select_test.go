package s3select

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws/protocol/eventstream"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

const (
	csvIn   = "<InputSerialization><CSV><FileHeaderInfo>USE</FileHeaderInfo></CSV></InputSerialization>"
	linesIn = "<InputSerialization><JSON><Type>LINES</Type></JSON></InputSerialization>"
	csvOut  = "<OutputSerialization><CSV/></OutputSerialization>"
	jsonOut = "<OutputSerialization><JSON/></OutputSerialization>"
)

func document(statement, rest string) []byte {
	var text bytes.Buffer
	_ = xml.EscapeText(&text, []byte(statement))
	return fmt.Appendf(nil, "<SelectObjectContentRequest><Expression>%s</Expression><ExpressionType>SQL</ExpressionType>%s</SelectObjectContentRequest>", &text, rest)
}

type outcome struct {
	records, lastCounts string
	events              []string
	err                 error
}

// ask runs a query on a clock that moves by tick whenever the query pauses.
func ask(t *testing.T, statement, rest, object string, tick time.Duration) (o outcome) {
	t.Helper()
	now := time.Unix(0, 0)
	q, err := Parse(document(statement, rest), now)
	if err != nil {
		return outcome{err: err}
	}
	var stream bytes.Buffer
	o.err = q.Run(strings.NewReader(object), Host{Stream: &stream, Pause: func() { now = now.Add(tick) }, Now: func() time.Time { return now }})
	for stream.Len() > 0 {
		m, err := eventstream.NewDecoder().Decode(&stream, nil)
		if err != nil {
			t.Fatal(err)
		}
		event := m.Headers.Get(":event-type").String()
		if o.events = append(o.events, event); event == "Records" {
			o.records += string(m.Payload)
		} else if len(m.Payload) > 0 {
			o.lastCounts = string(m.Payload)
		}
	}
	return o
}

func codeOf(err error) string {
	if e, ok := errors.AsType[*s3proto.Error](err); ok {
		return e.Code
	}
	return fmt.Sprint(err)
}

func TestResultsTakeTheAskedForm(t *testing.T) {
	const people = "name,age\n\"Lee, A\",30\n\"say \"\"hi\"\"\",41\nshort\n"
	out := func(inner string) string { return csvIn + "<OutputSerialization>" + inner + "</OutputSerialization>" }
	for _, c := range []struct{ statement, rest, object, want string }{
		{"SELECT * FROM S3Object LIMIT 2", csvIn + csvOut, people, "\"Lee, A\",30\n\"say \"\"hi\"\"\",41\n"},
		{"SELECT name, age FROM S3Object", csvIn + jsonOut, people, `{"name":"Lee, A","age":"30"}` + "\n" + `{"name":"say \"hi\"","age":"41"}` + "\n" + `{"name":"short"}` + "\n"},
		{"SELECT COUNT(*), SUM(age) AS total FROM S3Object", csvIn + jsonOut, people, `{"_1":3,"total":71}` + "\n"},
		{"SELECT COUNT(*) FROM S3Object LIMIT 1", csvIn + csvOut, people, "3\n"},
		{"SELECT name FROM S3Object LIMIT 0", csvIn + csvOut, people, ""},
		{"SELECT age, name FROM S3Object WHERE age > 40", out(`<CSV><FieldDelimiter>\t</FieldDelimiter><QuoteFields>always</QuoteFields><QuoteEscapeCharacter>#</QuoteEscapeCharacter></CSV>`), people, "\"41\"\t\"say #\"hi#\"\"\n"},
		{"SELECT age FROM S3Object LIMIT 1", out("<CSV><RecordDelimiter>\r\n</RecordDelimiter></CSV>"), people, "30\r\n"},
		{"SELECT 'a¦b', 'é' FROM S3Object LIMIT 1", out("<CSV><FieldDelimiter>¦</FieldDelimiter></CSV>"), people, "\"a¦b\"¦é\n"},
		{"SELECT s.a, s.b, s.c FROM S3Object s", linesIn + jsonOut, `{"a":[1, {"x":null}],"b":null,"c":true}`, `{"a":[1,{"x":null}],"b":null,"c":true}` + "\n"},
		{"SELECT COUNT(*) FROM S3Object[*].r[*]", linesIn + csvOut, `{"r":[]} {} {"r":7} {"r":[null]}`, "1\n"},
		{"SELECT * FROM S3Object[*].r[*]", linesIn + jsonOut, `{"r":[]}`, "{}\n"},
		{"SELECT s.a FROM S3Object s WHERE s.a = 'x'", linesIn + csvOut, `{"a":1} {"a":"x"} {"a":true} {"a":[]}`, "x\n"},
		{"SELECT SUM(a) FROM S3Object", linesIn + csvOut, "\ufeff{\"a\":1}\n\x1a\ufeff{\"a\":2}\x00\x00", "3\n"},
		{"SELECT _1 FROM S3Object", "<InputSerialization><CSV><Comments/></CSV></InputSerialization>" + csvOut, "#1001,10\n", "#1001\n"},
		{"SELECT _1 FROM S3Object", "<InputSerialization><CSV/></InputSerialization><ScanRange><End>4</End></ScanRange>" + csvOut, "a\nb\nc\nd\n", "c\nd\n"},
		{"SELECT _1 FROM S3Object", "<InputSerialization><CSV/></InputSerialization><ScanRange><Start>1</Start><End>4</End></ScanRange>" + csvOut, "a\nb\nc\nd\n", "b\nc\n"},
		{"SELECT _1 FROM S3Object", "<InputSerialization><CSV/></InputSerialization><ScanRange><Start>99</Start></ScanRange>" + csvOut, "a\nb\n", ""},
	} {
		if o := ask(t, c.statement, c.rest, c.object, 0); o.err != nil || o.records != c.want {
			t.Errorf("%s with %s: got %q, %v; want %q", c.statement, c.rest, o.records, o.err, c.want)
		}
	}
}

func TestAnyTextReadsBackFromBothFormats(t *testing.T) {
	random, alphabet := rand.New(rand.NewPCG(1, 2)), []rune("a,\"\n\\ é\x00\t\u2028")
	plain, _ := newCSVFormat(csvMarks{}, false)
	for range 2000 {
		var text []rune
		for range random.IntN(6) {
			text = append(text, alphabet[random.IntN(len(alphabet))])
		}
		want := string(text)
		field := record.Field{Name: []byte(want), Value: record.Value{Kind: record.Text, Bytes: []byte(want)}}
		row, err := csv.NewReader(bytes.NewReader(plain.appendRecord(nil, []record.Field{field, field}))).Read()
		if err != nil || !slices.Equal(row, []string{want, want}) {
			t.Fatalf("CSV of %q reads back as %q, %v", want, row, err)
		}
		var object map[string]string
		if err := json.Unmarshal(jsonFormat{}.appendRecord(nil, []record.Field{field}), &object); err != nil || len(object) != 1 || object[want] != want {
			t.Fatalf("JSON of %q reads back as %q, %v", want, object, err)
		}
	}
}

func TestBadRequestsAreRefusedBeforeAnyEvent(t *testing.T) {
	in := func(inner string) string { return "<InputSerialization>" + inner + "</InputSerialization>" + csvOut }
	const all, span = "SELECT * FROM S3Object", "<ScanRange><Start>1</Start></ScanRange>"
	for _, c := range []struct{ statement, rest, code string }{
		{all, csvIn, "MissingRequiredParameter"},
		{all, in(""), "InvalidDataSource"},
		{all, in("<CSV/><Parquet/>"), "ObjectSerializationConflict"},
		{all, in("<CSV/><CompressionType>ZIP</CompressionType>"), "InvalidCompressionFormat"},
		{all, in("<CSV><FileHeaderInfo>YES</FileHeaderInfo></CSV>"), "InvalidFileHeaderInfo"},
		{all, in("<CSV><FileHeaderinfo>USE</FileHeaderinfo></CSV>"), "MalformedXML"},
		{all, in(`<CSV FileHeaderInfo="USE"/>`), "MalformedXML"},
		{all, in("<JSON><Type>ARRAY</Type></JSON>"), "InvalidJsonType"},
		{all, in("<JSON/>") + span, "UnsupportedScanRangeInput"},
		{all, in("<CSV/><CompressionType>GZIP</CompressionType>") + span, "UnsupportedScanRangeInput"},
		{all, in("<CSV/>") + "<ScanRange><Start>2</Start><End>1</End></ScanRange>", "InvalidScanRange"},
		{all, csvIn + "<OutputSerialization><CSV><QuoteFields>NEVER</QuoteFields></CSV></OutputSerialization>", "InvalidQuoteFields"},
		{all, csvIn + "<OutputSerialization><CSV><FieldDelimiter>\"</FieldDelimiter></CSV></OutputSerialization>", "InvalidRequestParameter"},
		{all + strings.Repeat(" ", 256<<10), csvIn + csvOut, "ExpressionTooLong"},
		{"SELECT a, a FROM S3Object", csvIn + csvOut, "OverMaxRecordSize"},
	} {
		if o := ask(t, c.statement, c.rest, "a\n"+strings.Repeat("x", 600<<10), 0); codeOf(o.err) != c.code || o.events != nil {
			t.Errorf("%.30s with %s: got %v after %v, want %s", c.statement, c.rest, o.err, o.events, c.code)
		}
	}
}

func TestALongStatementFitsTheDocument(t *testing.T) {
	statement := "SELECT a FROM S3Object WHERE a <> '" + strings.Repeat("<", 250_000) + "'"
	if o := ask(t, statement, csvIn+csvOut, "a\n1\n", 0); o.err != nil || o.records != "1\n" {
		t.Fatalf("got %q, %v", o.records, o.err)
	}
}

func TestASilentQuerySendsContAndProgress(t *testing.T) {
	const statement = "SELECT COUNT(*) FROM S3Object"
	object := "a\n" + strings.Repeat("1\n", 1000)
	for rest, want := range map[string][]string{
		"": {"Cont", "Records", "Stats", "End"},
		"<RequestProgress><Enabled>true</Enabled></RequestProgress>": {"Progress", "Cont", "Records", "Stats", "End"},
	} {
		o := ask(t, statement, csvIn+csvOut+rest, object, time.Second)
		var kinds []string
		for _, event := range o.events {
			if !slices.Contains(kinds, event) {
				kinds = append(kinds, event)
			}
		}
		const counts = "<Stats><BytesScanned>2002</BytesScanned><BytesProcessed>2002</BytesProcessed><BytesReturned>5</BytesReturned></Stats>"
		if o.err != nil || !slices.Equal(kinds, want) || !strings.HasSuffix(o.lastCounts, counts) {
			t.Errorf("got %v, %s, %v", o.events, o.lastCounts, o.err)
		}
	}
}

func TestALateErrorNamesItsRecordAndFollowsTheGoodOnes(t *testing.T) {
	good := strings.Repeat("1234567\n", 20_000)
	o := ask(t, "SELECT CAST(a AS INT) FROM S3Object", csvIn+csvOut, "a\n"+good+"many\n", 0)
	if o.err == nil || !strings.Contains(o.err.Error(), "line 20002") || o.records != good || slices.Contains(o.events, "End") {
		t.Fatalf("got %d bytes, %v, %v", len(o.records), o.events, o.err)
	}
}

// endless is a CSV object of a terabyte.
type endless struct{ readBytes *int64 }

func (endless) Size() int64 { return 1 << 40 }

func (e endless) ReadAt(p []byte, offset int64) (int, error) {
	for i := range p {
		p[i] = "a\n"[(offset+int64(i))%2]
	}
	*e.readBytes += int64(len(p))
	return len(p), nil
}

func TestAQueryStopsWhenItsClientHasLeft(t *testing.T) {
	now, readBytes := time.Unix(0, 0), int64(0)
	q, err := Parse(document("SELECT COUNT(*) FROM S3Object", csvIn+csvOut), now)
	if err != nil {
		t.Fatal(err)
	}
	client, stream := io.Pipe()
	_ = client.Close()
	err = q.Run(endless{&readBytes}, Host{Stream: stream, Pause: func() { now = now.Add(time.Millisecond) }, Now: func() time.Time { return now }})
	if !errors.Is(err, io.ErrClosedPipe) || readBytes > 4<<20 {
		t.Fatalf("got %v after %d bytes", err, readBytes)
	}
}

func FuzzRequest(f *testing.F) {
	f.Add(document("SELECT a, b FROM S3Object WHERE a > 1", csvIn+jsonOut+"<ScanRange><End>5</End></ScanRange>"), "a,b\n2,x\n")
	f.Add(document("SELECT * FROM S3Object", linesIn+csvOut), `{"a":1.5}`)
	f.Fuzz(func(t *testing.T, request []byte, object string) {
		q, err := Parse(request, time.Time{})
		if err == nil {
			err = q.Run(strings.NewReader(object), Host{Stream: io.Discard, Pause: func() {}, Now: time.Now})
		}
		if e, ok := errors.AsType[*s3proto.Error](err); err != nil && (!ok || e.Status != 400) {
			t.Fatalf("bad input gives %v", err)
		}
	})
}
