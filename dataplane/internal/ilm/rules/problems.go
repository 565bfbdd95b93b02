package rules

import (
	"fmt"
	"slices"
	"strings"
)

// Problem is an error or a warning about a line of the file.
type Problem struct {
	Line int
	Text string
}

// String gives the line, what is wrong and what to do.
func (p Problem) String() string { return fmt.Sprintf("line %d: %s", p.Line, p.Text) }

// Problems is the error that Parse and Check return, ordered by line.
type Problems []Problem

// Error lists the problems, one a line.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.String()
	}
	return strings.Join(lines, "\n")
}

func (ps *Problems) addf(line int, format string, args ...any) {
	*ps = append(*ps, Problem{line, fmt.Sprintf(format, args...)})
}

func (ps Problems) sorted() Problems {
	slices.SortStableFunc(ps, func(a, b Problem) int { return a.Line - b.Line })
	return ps
}

func (ps Problems) asError() error {
	if len(ps) == 0 {
		return nil
	}
	return ps.sorted()
}

// quoteAll lists names for a message. Quoting keeps control characters off
// the terminal.
func quoteAll(names []string) string {
	const shown = 16
	if len(names) == 0 {
		return "none"
	}
	var quoted []string
	for _, name := range names[:min(len(names), shown)] {
		quoted = append(quoted, fmt.Sprintf("%.64q", name))
	}
	if len(names) > shown {
		quoted = append(quoted, "...")
	}
	return strings.Join(quoted, ", ")
}
