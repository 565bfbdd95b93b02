package sql

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// refused is the panic that unwinds the parser. The error is in the machine.
type refused struct{}

type parser struct {
	m      *machine
	q      *Query
	now    time.Time
	token  token
	offset int32

	nesting, terms int
	references     []*reference
	// noAggregates names the place being parsed, if an aggregate may not stand there.
	noAggregates string
	// bare is the first column outside an aggregate in the SELECT list.
	bare *reference
}

// reference is a path in an expression. Its index in the row is settled last, since FROM follows the SELECT list.
type reference struct {
	path  []record.Step
	index int
	at    int32
}

func (p *parser) refuse(at int32, code, format string, args ...any) {
	p.m.fail(at, code, format, args...)
	panic(refused{})
}

func (p *parser) unexpected(code, wanted string) {
	t := p.token
	switch {
	case t.kind == endToken:
		p.refuse(t.at, code, "Expected %s, but the query ends", wanted)
	case isReserved(t.key):
		p.refuse(t.at, code, "Expected %s, but found the keyword %s; a column of that name needs double quotes", wanted, t.key)
	}
	p.refuse(t.at, code, "Expected %s, but found %s", wanted, quote(t.text))
}

func (p *parser) accept(key string) bool {
	if p.token.key != key {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(key string) {
	if !p.accept(key) {
		p.unexpected("ParseExpectedTokenType", key)
	}
}

// lookingAt reports whether the tokens after the current one are keys.
func (p *parser) lookingAt(keys ...string) bool {
	defer func(t token, offset int32) { p.token, p.offset = t, offset }(p.token, p.offset)
	for _, key := range keys {
		if p.advance(); p.token.key != key {
			return false
		}
	}
	return true
}

func (p *parser) atName() bool {
	return p.token.kind == quotedToken || p.token.kind == wordToken && !isReserved(p.token.key)
}

func (p *parser) statement() {
	p.advance()
	p.expect("SELECT")
	starOf := p.selectList()
	if p.token.kind == endToken {
		p.unexpected("ParseSelectMissingFrom", "FROM S3Object")
	}
	p.expect("FROM")
	alias := p.from()
	if starOf.kind != endToken && !strings.EqualFold(starOf.text, alias) && starOf.key != "S3OBJECT" {
		p.refuse(starOf.at, "InvalidTableAlias", "%s is not the table's alias", quote(starOf.text))
	}
	if p.accept("WHERE") {
		p.noAggregates = "WHERE"
		p.q.where = p.expression()
	}
	if p.accept("LIMIT") {
		if p.token.key == "-" {
			p.refuse(p.token.at, "EvaluatorNegativeLimit", "LIMIT takes a whole number that is not negative")
		}
		p.q.limit = int64(p.wholeNumber())
	}
	if clause := unsupportedClause(p.token.key); clause != "" {
		p.refuse(p.token.at, "UnsupportedSqlStructure", "S3 Select does not support %s", clause)
	}
	if p.accept(";"); p.token.kind != endToken {
		p.unexpected("ParseUnexpectedToken", "the end of the query")
	}
	p.resolve(alias)
}

// selectList returns the name before .*, if the list has that form.
func (p *parser) selectList() (starOf token) {
	if p.token.key == "DISTINCT" {
		p.refuse(p.token.at, "UnsupportedSqlStructure", "S3 Select does not support DISTINCT")
	}
	if p.atName() && p.lookingAt(".", "*") {
		starOf = p.token
		p.advance()
		p.advance()
	}
	for more := true; more; more = p.accept(",") {
		if at := p.token.at; p.accept("*") {
			if len(p.q.items) > 0 || p.token.key == "," {
				p.refuse(at, "ParseAsteriskIsNotAloneInSelectList", "* must be alone in the SELECT list")
			}
			p.q.needs.All = true
			return starOf
		}
		item := p.expression()
		name := p.alias()
		if name == "" && item.column != nil {
			name = item.column.path[len(item.column.path)-1].Name
		}
		p.q.items = append(p.q.items, item)
		p.q.fields = append(p.q.fields, record.Field{Name: []byte(cmp.Or(name, "_"+strconv.Itoa(len(p.q.items))))})
	}
	if p.q.Aggregates() && p.bare != nil {
		p.refuse(p.bare.at, "UnsupportedSqlStructure",
			"The column %s must be inside an aggregate, since the query has aggregates and there is no GROUP BY", quote(p.bare.path[len(p.bare.path)-1].Name))
	}
	return starOf
}

func (p *parser) alias() string {
	explicit := p.accept("AS")
	if !p.atName() {
		if explicit {
			p.unexpected("ParseExpectedIdentForAlias", "an alias")
		}
		return ""
	}
	name := p.token.text
	p.advance()
	return name
}

// from returns the name by which expressions may call the record.
func (p *parser) from() string {
	if !p.atName() || !strings.EqualFold(p.token.text, "S3Object") {
		p.unexpected("InvalidDataSource", "S3Object")
	}
	p.advance()
	path := p.steps(nil, true)
	p.q.needs.From = path
	alias := p.alias()
	if p.token.key == "," {
		p.refuse(p.token.at, "MultipleDataSourcesUnsupported", "S3 Select does not support JOIN or several tables")
	}
	if alias == "" && len(path) > 0 {
		return cmp.Or(path[len(path)-1].Name, "_1")
	}
	return alias
}

func (p *parser) steps(path []record.Step, wildcards bool) []record.Step {
	for p.token.key == "." || p.token.key == "[" {
		p.count(p.token.at, len(path))
		bracket := p.token.key == "["
		p.advance()
		switch t := p.token; {
		case t.key == "*":
			if !wildcards {
				p.refuse(t.at, "ParseInvalidContextForWildcardInSelectList", "A wildcard may stand only in FROM, or alone in the SELECT list")
			}
			path = append(path, record.Step{Wildcard: true})
			p.advance()
		case t.kind == quotedToken, bracket && t.kind == stringToken, !bracket && t.kind == wordToken:
			path = append(path, record.Step{Name: t.text, Quoted: t.kind != wordToken})
			p.advance()
		case bracket:
			path = append(path, record.Step{Index: p.wholeNumber(), IsIndex: true})
		default:
			p.unexpected("ParseInvalidPathComponent", "a name")
		}
		if bracket {
			p.expect("]")
		}
	}
	return path
}

func (p *parser) wholeNumber() int {
	n, err := strconv.Atoi(p.token.text)
	if p.token.kind != numberToken || err != nil {
		p.unexpected("ParseExpectedNumber", "a whole number from 0 to 2^63-1")
	}
	p.advance()
	return n
}

// resolve takes the table's name off each path, and gives equal paths one place in the row.
func (p *parser) resolve(alias string) {
	indexes := map[string]int{}
	for _, ref := range p.references {
		path := ref.path
		first := path[0].Name
		isAlias := alias != "" && strings.EqualFold(first, alias)
		if isAlias || len(path) > 1 && (strings.EqualFold(first, "S3Object") || alias == "" && first == "_1" && !path[0].Quoted) {
			path = path[1:]
		}
		key := fmt.Sprintf("%#v", path)
		index, seen := indexes[key]
		if !seen {
			if index = len(indexes); index == maxColumns {
				p.refuse(ref.at, "OverMaxColumn", "The query names more than %d columns", maxColumns)
			}
			indexes[key] = index
			p.q.needs.Columns = append(p.q.needs.Columns, record.Column{Path: path, Where: p.m.place(ref.at)})
		}
		ref.index = index
	}
}

const maxColumns = 10000
