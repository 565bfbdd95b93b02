package sql

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

func text(s string) value   { return value{Kind: record.Text, Bytes: []byte(s)} }
func integer(i int64) value { return value{Kind: record.Int, Int: i} }
func testNow() time.Time    { return time.Date(2020, 2, 29, 12, 0, 0, 0, time.UTC) }

func sample() map[string]value {
	return map[string]value{
		"price": text("12.34"), "n": text(" 7 "), "ten": text("10"), "name": text("Zoë Ann"), "blank": text(""), "flag": text("TRUE"),
		"day": text("2017-01-02T03:04:05.006+05:30"), "i": integer(7), "f": {Kind: record.Float, Float: 2.5},
		"word": {Kind: record.String, Bytes: []byte("7")}, "nil": {Kind: record.Null}, "doc": {Kind: record.Nested, Bytes: []byte(`{"a":1}`)},
	}
}

func mustParse(t testing.TB, statement string) *Query {
	t.Helper()
	q, err := Parse(statement, testNow())
	if err != nil {
		t.Fatalf("%.200s: %v", statement, err)
	}
	return q
}

func rowFor(q *Query, named map[string]value) []value {
	row := make([]value, len(q.needs.Columns))
	for i, c := range q.needs.Columns {
		if len(c.Path) > 0 {
			row[i] = named[c.Path[0].Name]
		}
	}
	return row
}

// run gives the result's rows, with NULL spelled out.
func run(statement string, records ...map[string]value) (string, error) {
	q, err := Parse(statement, testNow())
	if err != nil {
		return "", err
	}
	var lines []string
	emit := func(fields []record.Field, err error) error {
		var cells []string
		for _, f := range fields {
			cells = append(cells, string(AppendText(nil, &f.Value)))
			if f.IsNull() {
				cells[len(cells)-1] = "NULL"
			}
		}
		lines = append(lines, strings.Join(cells, ","))
		return err
	}
	for _, named := range records {
		row := rowFor(q, named)
		ok, err := q.Match(row)
		if ok && q.Aggregates() {
			err = q.Accumulate(row)
		} else if ok {
			err = emit(q.Project(row))
		}
		if err != nil {
			return "", err
		}
	}
	if q.Aggregates() {
		err = emit(q.Totals())
	}
	return strings.Join(lines, ";"), err
}

func TestCensusQueryGivesTheSpecifiedDigits(t *testing.T) {
	const query = `SELECT STNAME, CENSUS2010POP, POPESTIMATE2015, CAST((POPESTIMATE2015 -
CENSUS2010POP) AS DECIMAL) / CENSUS2010POP * 100.0 FROM S3Object WHERE NAME = STNAME`
	for want := range strings.FieldsSeq(`Alabama,4779736,4854803,1.5705260708959658022953568983726297854
		Alaska,710231,738430,3.9703983633493891424057806544631253775
		Arizona,6392017,6832810,6.8959922978928247531256565807005832431
		Arkansas,2915918,2979732,2.1884703204959810255295244928012378949
		California,37253956,38904296,4.4299724839960620557988526104449148971
		Colorado,5029196,5454328,8.4532796097030221132761578590295546246`) {
		cells := strings.Split(want, ",")
		asInt := func(s string) value { return integer(new(machine).parseNumber([]byte(s), nil).units) }
		for _, as := range []func(string) value{text, asInt} {
			got, err := run(query, map[string]value{"NAME": text(cells[0]), "STNAME": text(cells[0]), "CENSUS2010POP": as(cells[1]), "POPESTIMATE2015": as(cells[2])})
			if got != want || err != nil {
				t.Errorf("got %s, %v; want %s", got, err, want)
			}
		}
	}
}

func expressionCases() [][2]string {
	return [][2]string{
		{"1 + 2 * 3, -i % 4, i / 2, n / 2, 7.0 / 2, f * 2, price * 3, - -1, 1e3 / 8", "7,-3,3,3.5,3.5,5,37.02,1,125"},
		{"-9223372036854775808, 9223372036854775808 + 1, 2.0 / 3, -0.0", "-9223372036854775808,9223372036854775809,0.66666666666666666666666666666666666667,0.0"},
		{"flag = i IN (7), flag = i > 1, flag = i = 7, flag = name LIKE 'Z%', nil = 1 IS NULL, i IS NULL = FALSE", "true,true,true,true,true,true"},
		{"(n + ten) / 2, CAST(n AS INT) / 2, n * 9223372036854775807", "8.5,3,64563604257983430649"},
		{"NOT 1 = 2 AND FALSE OR flag, nil AND FALSE, nil OR FALSE, NOT nil", "true,false,NULL,NULL"},
		{"n < ten, n < '10', n = 7, blank > 1, blank + 1, blank = '', name = ten, blank < ten", "true,true,true,NULL,NULL,true,false,NULL"},
		{"nil IS NULL, gone IS NULL, nil IS MISSING, gone IS NOT MISSING, blank IS NULL", "true,true,false,false,false"},
		{"n IN (1, 7.0), n NOT IN (1, NULL), name IN ('x', 'Zoë Ann'), n IN [' 7 '], f NOT BETWEEN 2 AND 3", "true,NULL,true,true,false"},
		{"i = 'x', i = '7', i <> '7', word = 7, word <> 7, word IN (7, 8), i IN ('x', 7), i IN ['7']", "false,false,true,false,true,false,true,false"},
		{"NULLIF(1, '1'), NULLIF(1, 1.0), CASE i WHEN 'x' THEN 1 ELSE 2 END, doc = 1, doc <> 'x', TRUE = 1, word = TRUE, `2020T` = 1", "1,NULL,2,false,true,false,false,false"},
		{"TRIM(n) = 7, SUBSTRING(day, 1, 4) IN (2017), LOWER(flag) = TRUE, `2020T` = '2020-01-01', word > 6", "true,true,true,true,true"},
		{"name LIKE 'Zo_ %', name LIKE '%_ A_n', name NOT LIKE 'z%', '5%' LIKE '_é%' ESCAPE 'é', 'a' LIKE 'a%a', name LIKE name", "true,true,true,true,false,true"},
		{"CASE n WHEN 6 THEN 'a' WHEN 7 THEN 'b' END, CASE WHEN nil THEN 1 ELSE 2 END, COALESCE(gone, nil, 3), NULLIF(blank, '')", "b,2,3,NULL"},
		{"CAST(price AS INT), CAST(-2.5 AS DECIMAL(3)), CAST(f AS DECIMAL(30,20)), CAST('1e2' AS FLOAT), CAST(0 AS BOOL), CAST(blank AS INT)", "12,-3,2.50000000000000000000,100,false,NULL"},
		{"CAST(0." + strings.Repeat("6", 50) + " AS DECIMAL), CAST(1e-30 AS DECIMAL(5,2)), CAST(1e18 AS INT)", "0.66666666666666666666666666666666666667,0.00,1000000000000000000"},
		{"UPPER(name) || i || LOWER('É'), CHAR_LENGTH(name), name || nil, 'it''s'", "ZOË ANN7é,7,NULL,it's"},
		{"SUBSTRING(name, 3), SUBSTRING(name FROM 0 FOR 4), SUBSTRING('123456789', -4, 5), SUBSTRING(name, 99)", "ë Ann,Zoë,,"},
		{"TRIM(n), TRIM(LEADING FROM n), TRIM(TRAILING '12' FROM '1a21'), TRIM('Zn' FROM name)", "7,7 ,1a,oë A"},
		{"DATE_ADD(year, 1, UTCNOW()), DATE_ADD(month, 13, `2010T`), DATE_ADD(hour, -4, day)", "2021-02-28T12:00:00Z,2011-02-01T00:00:00Z,2017-01-01T23:04:05.006+05:30"},
		{"DATE_DIFF(year, `2010-12T`, `2011-01T`), DATE_DIFF(month, `2011T`, `2010T`), DATE_DIFF(day, `2010-01-01T23:00Z`, `2010-01-02T01:00Z`), DATE_DIFF(day, `0001T`, `9999T`)", "0,-12,0,3651694"},
		{"EXTRACT(YEAR FROM day), EXTRACT(TIMEZONE_MINUTE FROM day), day < TO_TIMESTAMP('2017-01-02 00:00')", "2017,30,true"},
		{"TO_STRING(day, 'MMMM d yy MMM MMMMM hh:m a ''at'' ss.SSS n X xxx'), TO_STRING(`1969T`, 'y h X x')", "January 2 17 Jan J 03:4 AM at 05.006 6000000 +0530 +05:30,1969 12 Z +00"},
		{"TO_STRING(`1969-07-20T20:18Z`, 'MMM d, yyyy M-d-yy y-MM-dd''T''H:m:ssX'), TO_STRING(`1969-07-20T20:18+08:00`, 'X XX XXX XXXX XXXXX')", "Jul 20, 1969 7-20-69 1969-07-20T20:18:00Z,+08 +0800 +08:00 +0800 +08:00"},
	}
}

func TestExpressionsEvaluate(t *testing.T) {
	for _, c := range expressionCases() {
		if got, err := run("\uFEFFselect /* c */ "+c[0]+" -- c\nfrom s3object;", sample()); got != c[1] || err != nil {
			t.Errorf("%s\n got %s, %v\nwant %s", c[0], got, err, c[1])
		}
	}
}

func TestAggregatesReadTextByItsContent(t *testing.T) {
	const all = "COUNT(*), COUNT(a), SUM(a), AVG(a), MIN(a), MAX(a)"
	for _, c := range [][3]string{
		{all, "9;10;;-1.5;2.5", "5,5,20.0,5.0,-1.5,10"},
		{all, "", "1,1,NULL,NULL,NULL,NULL"},
		{"SUM(a) + 1", "9223372036854775807;9223372036854775807;1", "18446744073709551616"},
		{"SUM(a) / COUNT(*), MAX(a) / 2", "2;3", "2.5,1.5"},
		{"MIN(a), MAX(a)", "pear;;apple", "apple,pear"},
		{"MAX(a)", "2020-01-01T09:00+05:00;2020-01-01T05:00Z", "2020-01-01T05:00Z"},
		{"MAX(a)", "9;n/a", "CastFailed"},
	} {
		var records []map[string]value
		for cell := range strings.SplitSeq(c[1], ";") {
			records = append(records, map[string]value{"a": text(cell)})
		}
		got, err := run("SELECT "+c[0]+" FROM S3Object", records...)
		if refusal, ok := errors.AsType[*s3proto.Error](err); ok {
			got = refusal.Code
		}
		if got != c[2] {
			t.Errorf("%s over %s: got %s, want %s", c[0], c[1], got, c[2])
		}
	}
}

func TestFaultsNameTheirCauseAndPlace(t *testing.T) {
	const from = " FROM S3Object"
	named := sample()
	named["big"] = text(strings.Repeat("a", 600<<10))
	for _, c := range [][3]string{
		{"*\nFROM S3Object WHERE é = ‘x’", "LexerInvalidChar", "smart quote"},
		{"*\nFROM S3Object WHERE é = )", "ParseExpectedExpression", "line 2, column 25"},
		{"a" + from + " GROUP BY a", "UnsupportedSqlStructure", "GROUP BY"},
		{"a" + from + " s ORDER BY a", "UnsupportedSqlStructure", "ORDER BY"},
		{"a" + from + " LEFT JOIN b", "UnsupportedSqlStructure", "JOIN"},
		{"a, COUNT(*)" + from, "UnsupportedSqlStructure", "inside an aggregate"},
		{"a" + from + " WHERE SUM(a) > 1", "UnsupportedSqlStructure", "WHERE"},
		{"a" + from + " LIMIT -1", "EvaluatorNegativeLimit", "whole number"},
		{"a" + from + " LIMIT x", "ParseExpectedNumber", "whole number"},
		{"SUBSTRING(name, 1, -1)" + from, "IllegalSqlFunctionArgument", "negative"},
		{"x.*" + from, "InvalidTableAlias", `"x"`},
		{"*" + from + " WHERE name > 1", "CastFailed", `"Zoë Ann" is not a number`},
		{"big + 1" + from, "CastFailed", `aaa..."`},
		{"i / (n - 7)" + from, "DivisionByZero", "7 / 0"},
		{"i * 9223372036854775807" + from, "IntegerOverflow", "64-bit"},
		{"-9223372036854775808 / -1" + from, "IntegerOverflow", "64-bit"},
		{"1e999 * 1e999" + from, "NumericValueOutOfRange", "decimal"},
		{"1e99999999" + from, "LexerInvalidLiteral", "range"},
		{"CAST(price AS DECIMAL(3,2))" + from, "CastFailed", "DECIMAL(3,2)"},
		{"TO_TIMESTAMP('2021-02-29')" + from, "CastFailed", "timestamp"},
		{"DATE_ADD(day, 9223372036854775807, day)" + from, "IllegalSqlFunctionArgument", "9999"},
		{"TO_STRING(day, 'yQ')" + from, "EvaluatorInvalidTimestampFormatPatternSymbol", `"Q"`},
		{"a LIKE 'a!' ESCAPE '!'" + from, "EvaluatorLikePatternInvalidEscapeSequence", "escape"},
		{"big LIKE '%" + strings.Repeat("a_", 500) + "b%'" + from, "LikeInvalidInputs", "too long"},
		{strings.Repeat("a=", 50000), "MaxOperatorsExceeded", "nested"},
		{"big || big" + from, "OverMaxRecordSize", "A string"},
		{strings.Repeat("UPPER(big),", 100) + "1" + from, "OverMaxRecordSize", "one record"},
		{strings.Repeat("MAX(big),", 100) + "1" + from, "OverMaxRecordSize", "MIN and MAX"},
		{strings.Repeat("(", 100000), "MaxOperatorsExceeded", "nested"},
		{strings.Repeat("NOT ", 50000), "MaxOperatorsExceeded", "nested"},
		{strings.Repeat("a+", 1000) + "a" + from, "MaxOperatorsExceeded", "nested"},
		{strings.Repeat("1,", 100000), "MaxOperatorsExceeded", "terms"},
		{strings.Repeat(" ", maxSQLBytes), "ExpressionTooLong", "limit"},
	} {
		_, err := run("SELECT "+c[0], named)
		if refusal, ok := errors.AsType[*s3proto.Error](err); !ok || refusal.Code != c[1] || !strings.Contains(refusal.Message, c[2]) {
			t.Errorf("%.60s: got %v, want %s with %s", c[0], err, c[1], c[2])
		}
	}
}

func TestStatisticsSkipNoRowOfAnotherType(t *testing.T) {
	sevens := []record.Range{{Min: integer(7), Max: integer(7), NoNulls: true}}
	for _, condition := range []string{"i <> '7'", "i NOT IN ('7')", "NOT i = '7'"} {
		if !mustParse(t, "SELECT i FROM S3Object WHERE "+condition).Needs().MayMatch(sevens) {
			t.Errorf("%s skips rows that pass it", condition)
		}
	}
}

func TestLongFlatConditionsWork(t *testing.T) {
	for _, condition := range []string{
		strings.Repeat("i = 1 OR ", 20000) + "i = 7",
		"i IN (" + strings.Repeat("1234,", 50000) + "7)",
		"'" + strings.Repeat("a", 10000) + "' NOT LIKE '" + strings.Repeat("%a", 400) + "%b%'",
	} {
		if got, err := run("SELECT i FROM S3Object WHERE "+condition, sample()); got != "7" {
			t.Errorf("%.40s: got %q, %v", condition, got, err)
		}
	}
}

func TestPathsLoseTheAliasAndNameTheirFields(t *testing.T) {
	q := mustParse(t, `SELECT s.a.b[0]['c'], s._2 two, "X y", a.b[0]."c" AS "Q", s, s.k[1] FROM S3Object[*].rows[*] AS s LIMIT 3`)
	describe := func(path []record.Step) (s string) {
		for _, step := range path {
			switch {
			case step.Wildcard:
				s += "/*"
			case step.IsIndex:
				s += fmt.Sprint("/", step.Index)
			case step.Quoted:
				s += "/'" + step.Name
			default:
				s += "/" + step.Name
			}
		}
		return s
	}
	got := fmt.Sprint(q.Limit(), describe(q.Needs().From))
	for _, c := range q.Needs().Columns {
		got += " (" + describe(c.Path) + ")"
	}
	for _, f := range q.fields {
		got += "," + string(f.Name)
	}
	if want := "3/*/rows/* (/a/b/0/'c) (/_2) (/'X y) () (/k/1),c,two,X y,Q,s,_6"; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func FuzzParseAndEvaluate(f *testing.F) {
	for _, c := range expressionCases() {
		for part := range strings.SplitSeq(c[0], "), ") {
			f.Add("SELECT " + part + ") FROM S3Object")
		}
		f.Add("SELECT " + c[0] + " FROM S3Object[*] s WHERE s.i > 1 LIMIT 1")
	}
	f.Add("SELECT SUM(price), MIN(name), AVG(f), COUNT(*) FROM S3Object")
	f.Fuzz(func(t *testing.T, statement string) {
		_, err := run(statement, sample(), nil)
		if refusal, ok := errors.AsType[*s3proto.Error](err); err != nil && (!ok || len(refusal.Message) > 1500) {
			t.Fatalf("not a short refusal: %v", err)
		}
	})
}

func BenchmarkRow(b *testing.B) {
	for _, statement := range []string{"COUNT(*) FROM S3Object WHERE price > 99.5", "SUM(price) FROM S3Object", "MAX(price) FROM S3Object"} {
		b.Run(statement[:3], func(b *testing.B) {
			q := mustParse(b, "SELECT "+statement)
			row := rowFor(q, sample())
			for b.Loop() {
				ok, err := q.Match(row)
				if ok {
					err = q.Accumulate(row)
				}
				if err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
