package sql

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/apd/v3"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// grammar generates SQL that SQLite reads alike. In a form, N, S and B stand for a
// number, a string and a condition, and n and s for constants. Columns are a, b and w.
type grammar struct {
	*rand.Rand
	forms map[byte][]string
}

func newGrammar(conditions ...string) grammar {
	return grammar{rand.New(rand.NewPCG(1, 2)), map[byte][]string{
		'n': {"0", "1", "2", "3", "-2", "5", "null"},
		's': {"''", "'a'", "'ab'", "'b%'", "'%a_'", "'_b%a'", "' a '", "null"},
		'o': {"=", "<>", "!=", "<", "<=", ">", ">="},
		'N': {"a", "b", "$n", "$N + $N", "$N - $N * $N", "($N)", "- ($N)", "$N / 2", "$N % 3", "coalesce($N, $N)", "nullif($N, $N)",
			"case when $B then $N else $N end", "case $N when $N then $N end", "char_length($S)", "cast($N * 1.5 as int)"},
		'S': {"w", "$s", "$S || $S", "upper($S)", "lower($S)", "trim($S)", "substring($S, 2, 2)", "coalesce($S, $S)"},
		'B': conditions,
	}}
}

func (g grammar) expand(symbol byte, depth int) string {
	forms := g.forms[symbol]
	if depth <= 0 && symbol < 'a' {
		forms = forms[:2]
	}
	parts := strings.Split(forms[g.IntN(len(forms))], "$")
	for i := 1; i < len(parts); i++ {
		parts[i] = g.expand(parts[i][0], depth-1) + parts[i][1:]
	}
	return strings.Join(parts, "")
}

func (g grammar) record() (named map[string]value, tuple string) {
	named = map[string]value{}
	cells := []string{g.expand('n', 0), g.expand('n', 0), g.expand('s', 0)}
	for i, cell := range cells {
		v := value{Kind: record.Null}
		if cell[0] == '\'' {
			v = value{Kind: record.String, Bytes: []byte(strings.Trim(cell, "'"))}
		} else if cell != "null" {
			v = integer(new(machine).parseNumber([]byte(cell), nil).units)
		}
		named["abw"[i:i+1]] = v
	}
	return named, "(" + strings.Join(cells, ",") + ")"
}

func TestGeneratedQueriesAgreeWithSQLite(t *testing.T) {
	if _, err := exec.LookPath("sqlite3"); err != nil {
		t.Skip("sqlite3 is not installed")
	}
	g := newGrammar("$N $o $N", "$S $o $S", "$B and $B", "$B or $B", "not $B", "($B)", "$N is null", "$S is not null",
		"$N between $N and $N", "$N not between $n and $n", "$N in ($n, $n, $n)", "$N not in ($N, $n)", "$S in ($s, $s)", "$S like $S", "$S not like $s")
	script := ".nullvalue NULL\n.separator , ;\nPRAGMA case_sensitive_like=ON; CREATE TABLE S3Object(a, b, w);\n"
	var records []map[string]value
	for range 25 {
		named, tuple := g.record()
		records = append(records, named)
		script += "INSERT INTO S3Object VALUES " + tuple + ";\n"
	}
	queries := make([]string, 1500)
	var batch strings.Builder
	for i := range queries {
		list := g.expand('N', 3) + ", " + g.expand('S', 3)
		if i%3 == 0 {
			list = fmt.Sprintf("count(*), count(%[1]s), sum(%[1]s), min(%[1]s), max(%[2]s)", g.expand('N', 2), g.expand('S', 2))
		}
		queries[i] = "select " + list + " from S3Object where " + g.expand('B', 3)
		batch.WriteString(strings.ReplaceAll(queries[i], "char_length", "length") + ";\n.print\n")
	}
	command := exec.CommandContext(t.Context(), "sqlite3", "-batch", "-bail", ":memory:")
	command.Stdin = strings.NewReader(script + batch.String())
	output, err := command.CombinedOutput()
	answers := strings.Split(string(output), "\n")
	if err != nil || len(answers) != len(queries)+1 {
		t.Fatalf("sqlite3: %v: %s", err, output[max(0, len(output)-500):])
	}
	for i, query := range queries {
		if got, err := run(query, records...); err != nil || got != strings.TrimSuffix(answers[i], ";") {
			t.Fatalf("%s\n   got %s, %v\nSQLite %s", query, got, err, answers[i])
		}
	}
}

func TestMayMatchNeverSkipsAMatchingRow(t *testing.T) {
	g := newGrammar("a $o $n", "$n $o b", "w $o $s", "a $o 1.5", "a $o '2'", "b $o cast($n as float)", "$B and $B", "$B or $B", "not $B", "not ($B)",
		"a is null", "w is not null", "b is missing", "a between $n and $n", "b not between $n and $n", "a in ($n, $n)", "w not in ($s, $s)", "a $o b", "null", "true")
	const rounds = 10000
	skipped := 0
	for range rounds {
		condition := g.expand('B', 3)
		q := mustParse(t, "SELECT * FROM S3Object WHERE "+condition)
		rows := make([][]value, 1+g.IntN(3))
		for i := range rows {
			named, _ := g.record()
			rows[i] = rowFor(q, named)
		}
		ranges := make([]record.Range, len(rows[0]))
		for i := range ranges {
			if g.IntN(8) > 0 {
				ranges[i] = statistics(rows, i)
			}
		}
		if q.Needs().MayMatch(ranges) {
			continue
		}
		skipped++
		for _, row := range rows {
			if ok, err := q.Match(row); ok || err != nil {
				t.Fatalf("%s skipped %v: %v", condition, row, err)
			}
		}
	}
	if skipped < rounds/4 {
		t.Errorf("only %d of %d runs were skipped", skipped, rounds)
	}
}

func statistics(rows [][]value, column int) record.Range {
	var values []value
	for _, row := range rows {
		if !row[column].IsNull() {
			values = append(values, row[column])
		}
	}
	if len(values) == 0 {
		return record.Range{AllNulls: true}
	}
	slices.SortFunc(values, func(a, b value) int { return int(a.Int-b.Int) + bytes.Compare(a.Bytes, b.Bytes) })
	return record.Range{Min: values[0], Max: values[len(values)-1], NoNulls: len(values) == len(rows)}
}

func TestDecimalFastPathsAgreeWithApd(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	operand := func() *apd.Decimal { return apd.New(int64(random.Uint64())>>random.IntN(64), -random.Int32N(20)) }
	context := apd.BaseContext.WithPrecision(decimalDigits)
	context.Rounding = apd.RoundHalfEven
	operations := []func(d, x, y *apd.Decimal) (apd.Condition, error){context.Add, context.Sub, context.Mul, context.Quo, context.Rem}
	q := mustParse(t, "SELECT a + b, a - b, a * b, a / b, a % b, a / b * 100.0, a < b FROM S3Object")
	for range 20000 {
		a, b := operand(), operand()
		if b.IsZero() {
			continue
		}
		fields, err := q.Project([]value{{Kind: record.Decimal, Decimal: a}, {Kind: record.Decimal, Decimal: b}})
		if err != nil || (fields[6].Int == 1) != (a.Cmp(b) < 0) {
			t.Fatalf("%s and %s: %v", a, b, err)
		}
		var want apd.Decimal
		for i, operation := range operations {
			if _, err := operation(&want, a, b); err != nil || want.Cmp(fields[i].Decimal) != 0 {
				t.Fatalf("%s %c %s: got %s, want %s, %v", a, "+-*/%"[i], b, fields[i].Decimal, &want, err)
			}
		}
		if _, err := context.Mul(&want, fields[3].Decimal, apd.New(1000, -1)); err != nil || want.Cmp(fields[5].Decimal) != 0 {
			t.Fatalf("%s / %s * 100.0: got %s, want %s, %v", a, b, fields[5].Decimal, &want, err)
		}
	}
}
