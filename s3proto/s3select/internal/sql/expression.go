package sql

import (
	"strings"
	"unicode"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// count holds the query to its limits of size and depth.
func (p *parser) count(at int32, depth int) {
	if p.terms++; p.terms > maxTerms {
		p.refuse(at, "MaxOperatorsExceeded", "The query has more than %d terms", maxTerms)
	}
	p.checkDepth(at, depth)
}

func (p *parser) checkDepth(at int32, depth int) {
	if depth > maxDepth {
		p.refuse(at, "MaxOperatorsExceeded", "The expression is nested more than %d deep", maxDepth)
	}
}

func constant(at int32, v *value) *node {
	return &node{at: at, constant: v, eval: func([]value) *value { return v }}
}

func (p *parser) literal(at int32, v *value) *node {
	if p.m.err != nil {
		panic(refused{})
	}
	p.count(at, 0)
	return constant(at, v)
}

// operation makes a node of eval, which reads operands. If they are all constant, so is the node.
func (p *parser) operation(at int32, eval evaluator, operands ...*node) *node {
	n, fixed := &node{at: at, eval: eval}, true
	for _, operand := range operands {
		n.depth = max(n.depth, operand.depth+1)
		fixed = fixed && operand.constant != nil
	}
	if fixed {
		p.m.reset()
		return p.literal(at, new(result).keep(eval(nil)))
	}
	p.count(at, int(n.depth))
	return n
}

// nested guards the parser's own recursion.
func (p *parser) nested(parse func() *node) *node {
	p.nesting++
	p.checkDepth(p.token.at, p.nesting)
	n := parse()
	p.nesting--
	return n
}

func (p *parser) expression() *node { return p.nested(p.disjunction) }

func (p *parser) disjunction() *node { return p.chain("OR", yes, p.conjunction) }
func (p *parser) conjunction() *node { return p.chain("AND", no, p.negation) }

// chain keeps a run of ANDs or ORs flat, so that its length is not depth.
func (p *parser) chain(key string, decisive truth, parse func() *node) *node {
	first := parse()
	if p.token.key != key {
		return first
	}
	terms := []*node{first}
	for p.accept(key) {
		terms = append(terms, parse())
	}
	return p.logical(decisive, terms...)
}

func (p *parser) negation() *node {
	if p.accept("NOT") {
		return p.not(p.nested(p.negation))
	}
	return p.predicate()
}

func (p *parser) predicate() *node {
	n := p.equality(p.inequality())
	for at := p.token.at; p.accept("IS"); at = p.token.at {
		negated := p.accept("NOT")
		if n = p.isNull(at, n); negated {
			n = p.not(n)
		}
		n = p.equality(n)
	}
	return n
}

// equality groups from the right, as Amazon's table of precedence has it.
func (p *parser) equality(left *node) *node {
	t := p.token
	if !p.accept("=") && !p.accept("<>") && !p.accept("!=") {
		return left
	}
	right := p.nested(func() *node { return p.equality(p.inequality()) })
	return p.comparison(t.at, orderingsOf(t.key), left, right)
}

func (p *parser) inequality() *node {
	n := p.membership()
	for t := p.token; p.accept("<") || p.accept("<=") || p.accept(">") || p.accept(">="); t = p.token {
		n = p.comparison(t.at, orderingsOf(t.key), n, p.membership())
	}
	return n
}

func (p *parser) membership() *node {
	n := p.concatenation()
	for {
		at := p.token.at
		negated := p.accept("NOT")
		switch {
		case p.accept("BETWEEN"):
			low := p.concatenation()
			p.expect("AND")
			n = p.between(at, n, low, p.concatenation())
		case p.accept("IN"):
			n = p.in(at, n, p.list())
		case p.accept("LIKE"):
			n = p.like(at, n)
		case negated:
			p.unexpected("ParseUnexpectedToken", "BETWEEN, IN or LIKE")
		default:
			return n
		}
		if negated {
			n = p.not(n)
		}
	}
}

func (p *parser) list() []*node {
	closing := "]"
	if !p.accept("[") {
		p.expect("(")
		closing = ")"
	}
	items := p.expressions()
	p.expect(closing)
	return items
}

func (p *parser) expressions() []*node {
	items := []*node{p.expression()}
	for p.accept(",") {
		items = append(items, p.expression())
	}
	return items
}

func (p *parser) concatenation() *node {
	first := p.sum()
	at := p.token.at
	if p.token.key != "||" {
		return first
	}
	parts := []*node{first}
	for p.accept("||") {
		parts = append(parts, p.sum())
	}
	return p.concat(at, parts)
}

func (p *parser) sum() *node     { return p.binary("+-", p.product) }
func (p *parser) product() *node { return p.binary("*/%", p.signed) }

func (p *parser) binary(operators string, parse func() *node) *node {
	n := parse()
	for t := p.token; t.kind == symbolToken && strings.Contains(operators, t.key); t = p.token {
		p.advance()
		n = p.arithmetic(t.at, t.key[0], n, parse())
	}
	return n
}

func (p *parser) signed() *node {
	t := p.token
	if !p.accept("-") && !p.accept("+") {
		return p.primary()
	}
	if p.token.kind == numberToken {
		return p.numberLiteral(t.key)
	}
	return p.arithmetic(t.at, t.key[0], constant(t.at, &value{Kind: record.Int}), p.nested(p.signed))
}

func (p *parser) numberLiteral(sign string) *node {
	t := p.token
	n := p.m.parseNumber([]byte(sign+t.text), &p.m.left)
	if n.kind == record.Null {
		p.refuse(t.at, "LexerInvalidLiteral", "%s is not a number in the range of a decimal", quote(t.text))
	}
	p.advance()
	return p.literal(t.at, new(result).setNumber(n))
}

func (p *parser) primary() *node {
	t := p.token
	switch {
	case t.kind == numberToken:
		return p.numberLiteral("")
	case t.kind == stringToken || t.kind == timestampToken:
		p.advance()
		n := p.literal(t.at, &value{Kind: record.String, Bytes: []byte(t.text)})
		if t.kind == timestampToken {
			return p.toTimestamp(t.at, n)
		}
		return n
	case p.accept("NULL"):
		return p.literal(t.at, &p.m.null)
	case p.accept("MISSING"):
		return p.literal(t.at, &value{})
	case p.accept("TRUE"), p.accept("FALSE"):
		return p.literal(t.at, &p.m.truths[truthOf(t.key == "TRUE")])
	case p.accept("CASE"):
		return p.caseOf(t.at)
	case p.accept("("):
		n := p.expression()
		p.expect(")")
		return n
	case t.key == "SELECT":
		p.refuse(t.at, "UnsupportedSqlStructure", "S3 Select does not support subqueries")
	case !p.atName():
		p.unexpected("ParseExpectedExpression", "an expression")
	}
	p.advance()
	if t.kind == wordToken && p.accept("(") {
		n := p.call(t)
		p.expect(")")
		return n
	}
	return p.column(t)
}

func (p *parser) column(first token) *node {
	p.count(first.at, 0)
	ref := &reference{at: first.at, path: p.steps([]record.Step{{Name: first.text, Quoted: first.kind == quotedToken}}, false)}
	p.references = append(p.references, ref)
	if p.noAggregates == "" && p.bare == nil {
		p.bare = ref
	}
	return &node{at: first.at, column: ref, eval: func(row []value) *value { return &row[ref.index] }}
}

// call parses what stands between a function's parentheses.
func (p *parser) call(name token) *node {
	switch at := name.at; name.key {
	case "COUNT", "SUM", "AVG", "MIN", "MAX":
		return p.aggregate(name)
	case "CAST":
		return p.cast(at)
	case "COALESCE":
		return p.coalesce(at, p.expressions())
	case "NULLIF":
		return p.nullIf(at, p.arguments(name, 2))
	case "CHAR_LENGTH", "CHARACTER_LENGTH":
		return p.charLength(at, p.arguments(name, 1)[0])
	case "LOWER":
		return p.mapCase(at, unicode.ToLower, p.arguments(name, 1)[0])
	case "UPPER":
		return p.mapCase(at, unicode.ToUpper, p.arguments(name, 1)[0])
	case "SUBSTRING":
		return p.substring(at)
	case "TRIM":
		return p.trim(at)
	case "DATE_ADD":
		return p.dateAdd(name)
	case "DATE_DIFF":
		return p.dateDiff(name)
	case "EXTRACT":
		return p.extract(at)
	case "TO_STRING":
		return p.toString(at, p.arguments(name, 2))
	case "TO_TIMESTAMP":
		return p.toTimestamp(at, p.arguments(name, 1)[0])
	case "UTCNOW":
		return p.literal(at, &value{Kind: record.Timestamp, Time: p.now})
	}
	p.refuse(name.at, "UnsupportedFunction", "S3 Select has no function %s", quote(name.text))
	return nil
}

func (p *parser) arguments(name token, count int) []*node {
	args := p.expressions()
	if len(args) != count {
		p.refuse(name.at, "EvaluatorInvalidArguments", "%s has %d values as arguments, but takes %d", name.key, len(args), count)
	}
	return args
}
