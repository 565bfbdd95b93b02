package policy

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Key is a condition key.
type Key uint8

// The condition keys. Those from SecureTransport on are Amazon's alone.
const (
	SourceIP Key = iota
	Username
	Delimiter
	MaxKeys
	Prefix
	ExistingObjectTag
	RequestObjectTag
	LockMode
	RemainingRetentionDays
	CustomerAlgorithm
	SecureTransport
	ServerSideEncryption
	CopySource
	MetadataDirective
)

var keyNames = [...]string{
	SourceIP: "aws:SourceIp", Username: "aws:username",
	Delimiter: "s3:delimiter", MaxKeys: "s3:max-keys", Prefix: "s3:prefix",
	ExistingObjectTag: "s3:ExistingObjectTag", RequestObjectTag: "s3:RequestObjectTag",
	LockMode: "s3:object-lock-mode", RemainingRetentionDays: "s3:object-lock-remaining-retention-days",
	CustomerAlgorithm: "s3:x-amz-server-side-encryption-customer-algorithm",
	SecureTransport:   "aws:SecureTransport", ServerSideEncryption: "s3:x-amz-server-side-encryption",
	CopySource: "s3:x-amz-copy-source", MetadataDirective: "s3:x-amz-metadata-directive",
}

func parseKey(text string) (key Key, tag string, known bool) {
	name, tag, tagged := strings.Cut(text, "/")
	if rest, old := strings.CutPrefix(strings.ToLower(name), "sgws:"); old { // StorageGRID's earlier spelling.
		name = "aws:" + rest
	}
	i := slices.IndexFunc(keyNames[:], func(known string) bool { return strings.EqualFold(known, name) })
	if key = Key(i); key == ExistingObjectTag || key == RequestObjectTag {
		return key, tag, tag != ""
	}
	return key, "", i >= 0 && !tagged
}

// test compares a request's value with one of a condition's. The evaluation is
// passed by value, so that it stays on its caller's stack.
type test func(e evaluation, value string) bool

type condition struct {
	key   Key
	tag   string
	tests []test
	// negated holds if no test passes. null tests the key's absence, not its value.
	negated, ifExists, null bool
	// confines says that only callers from narrow ranges of addresses meet it.
	confines bool
	// misfit describes a value that no request can match, if there is one.
	misfit string
}

func (e *evaluation) holds(c *condition) bool {
	value, present := e.fact(c.key, c.tag)
	switch {
	case !present:
		return c.holdsWhenAbsent()
	case c.null:
		value = "false"
	}
	passes := func(t test) bool { return e.budget.spend(len(value)/searchedBytesPerStep) && t(*e, value) }
	return slices.ContainsFunc(c.tests, passes) != c.negated
}

func (c *condition) holdsWhenAbsent() bool {
	if c.null {
		return slices.ContainsFunc(c.tests, func(t test) bool { return t(evaluation{}, "true") })
	}
	return c.ifExists || c.negated
}

func parseConditions(block any) ([]condition, error) {
	operators, ok := block.(map[string]any)
	if !ok {
		return nil, invalid("Condition must be an object")
	}
	var conditions []condition
	for _, operator := range slices.Sorted(maps.Keys(operators)) {
		name, ifExists := strings.CutSuffix(operator, "IfExists")
		compile := comparison(name)
		if compile == nil || operator == "NullIfExists" {
			return nil, invalid("the condition operator %q is not supported", operator)
		}
		keys, _ := operators[operator].(map[string]any)
		if len(keys) == 0 {
			return nil, invalid("%s needs an object of condition keys", operator)
		}
		for _, key := range slices.Sorted(maps.Keys(keys)) {
			c := condition{negated: strings.Contains(name, "Not"), ifExists: ifExists, null: name == "Null"}
			if c.key, c.tag, ok = parseKey(key); !ok {
				return nil, invalid("the condition key %q is not supported", key)
			}
			var err error
			if c.tests, err = each(key, keys[key], compile); err != nil {
				return nil, err
			}
			c.confines = operator == "IpAddress" && c.key == SourceIP && !slices.ContainsFunc(asList(keys[key]), isWideRange)
			c.misfit = c.findMisfit(name, asList(keys[key]))
			conditions = append(conditions, c)
		}
	}
	return conditions, nil
}

// comparison returns what compiles an operator's values, or nil.
func comparison(operator string) func(string) (test, error) {
	switch operator {
	case "StringEquals", "StringNotEquals":
		return stringTest(false)
	case "StringLike", "StringNotLike":
		return stringTest(true)
	case "StringEqualsIgnoreCase", "StringNotEqualsIgnoreCase":
		return func(text string) (test, error) {
			p, err := parsePattern(text, false)
			return func(e evaluation, value string) bool { return e.equalFold(p, value) }, err
		}
	case "NumericEquals", "NumericNotEquals":
		return numericTest(func(a, b float64) bool { return a == b })
	case "NumericGreaterThan":
		return numericTest(func(a, b float64) bool { return a > b })
	case "NumericGreaterThanEquals":
		return numericTest(func(a, b float64) bool { return a >= b })
	case "NumericLessThan":
		return numericTest(func(a, b float64) bool { return a < b })
	case "NumericLessThanEquals":
		return numericTest(func(a, b float64) bool { return a <= b })
	case "Bool", "Null":
		return boolTest
	case "IpAddress", "NotIpAddress":
		return addressTest
	}
	return nil
}

func stringTest(wildcards bool) func(string) (test, error) {
	return func(text string) (test, error) {
		p, err := parsePattern(text, wildcards)
		return func(e evaluation, value string) bool { return e.match(p, value) }, err
	}
}

func numericTest(compare func(value, bound float64) bool) func(string) (test, error) {
	return func(text string) (test, error) {
		bound, err := strconv.ParseFloat(text, 64)
		if err != nil || math.IsNaN(bound) || math.IsInf(bound, 0) {
			return nil, invalid("%q is not a number", text)
		}
		return func(_ evaluation, value string) bool {
			n, err := strconv.ParseFloat(value, 64)
			return err == nil && compare(n, bound)
		}, nil
	}
}

func boolTest(text string) (test, error) {
	if !strings.EqualFold(text, "true") && !strings.EqualFold(text, "false") {
		return nil, invalid("%q is neither true nor false", text)
	}
	return func(_ evaluation, value string) bool { return strings.EqualFold(value, text) }, nil
}

func addressTest(text string) (test, error) {
	network, err := netip.ParsePrefix(text)
	if err != nil {
		address, err := netip.ParseAddr(text)
		if err != nil {
			return nil, invalid("%q is not an IP address or range", text)
		}
		network = netip.PrefixFrom(address.Unmap(), address.Unmap().BitLen())
	}
	return func(_ evaluation, value string) bool {
		address, err := netip.ParseAddr(value)
		return err == nil && network.Contains(address.Unmap().WithZone(""))
	}, nil
}

// isWideRange draws the line where Amazon S3 does when it calls a policy public.
func isWideRange(item any) bool {
	const narrowBits4, narrowBits6 = 8, 32
	text, _ := item.(string)
	network, err := netip.ParsePrefix(text)
	return err == nil && (network.Bits() < narrowBits4 || network.Addr().Is6() && network.Bits() < narrowBits6)
}
