package perf

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/klauspost/cpuid/v2"
)

// Report is the outcome of a run.
type Report struct {
	Verdict Verdict `json:"verdict"`
	// Error says why a run Failed.
	Error   string    `json:"error,omitempty"`
	Started time.Time `json:"started"`
	Seconds float64   `json:"seconds"`
	Machine string    `json:"machine"`
	// Base and Head are the servers' paths, and Load names the load generator.
	Base          string   `json:"base"`
	BaseIsMinIO   bool     `json:"base_is_minio"`
	Cluster       bool     `json:"cluster,omitempty"`
	Head          string   `json:"head"`
	Load          string   `json:"load"`
	SampleSeconds float64  `json:"sample_seconds"`
	Results       []Result `json:"results"`
}

// Result is the outcome of one scenario.
type Result struct {
	Scenario      string       `json:"scenario"`
	WarpArguments string       `json:"warp_arguments,omitempty"`
	Verdict       Verdict      `json:"verdict"`
	Comparisons   []Comparison `json:"comparisons"`
	// Base and Head hold a sample for each round.
	Base []Sample `json:"base"`
	Head []Sample `json:"head"`
}

func newReport(c *Config) *Report {
	return &Report{
		// Any scenario that is measured outweighs this verdict.
		Verdict: NotInBase, Started: time.Now(),
		Machine: fmt.Sprintf("%d × %s, %s/%s", runtime.NumCPU(), cmp.Or(cpuid.CPU.BrandName, "CPU"), runtime.GOOS, runtime.GOARCH),
		Base:    cmp.Or(c.Base, c.MinIO), BaseIsMinIO: c.MinIO != "", Cluster: c.Cluster, Head: c.Head,
		Load: cmp.Or(c.Warp, "penstock bench"), SampleSeconds: c.Duration.Seconds(),
	}
}

// Save writes report.json, report.html and report.md into an existing folder.
func (r *Report) Save(dir string) error {
	document, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	for name, content := range map[string][]byte{"report.json": append(document, '\n'), "report.html": r.html(), "report.md": []byte(r.Markdown())} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// Markdown returns the results as a table, aligned to be readable in a terminal too.
func (r *Report) Markdown() string {
	rows := r.table()
	rule := make([]string, len(rows[0]))
	for i := range rule {
		rule[i] = "---"
	}
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 1, ' ', 0)
	for _, row := range append([][]string{rows[0], rule}, rows[1:]...) {
		fmt.Fprintf(w, "| %s\t|\n", strings.Join(row, "\t| "))
	}
	_ = w.Flush() // A strings.Builder takes every write.
	fmt.Fprintf(&b, "\nVerdict: %s. Medians of samples of %g s on %s.\n", r.Verdict, r.SampleSeconds, r.Machine)
	if r.Cluster {
		b.WriteString("Three nodes each. CPU and memory are those of all processes, PostgreSQL's included.\n")
	}
	return b.String()
}

// table returns a heading and the rows beneath it.
func (r *Report) table() [][]string {
	if r.BaseIsMinIO {
		return r.minioTable()
	}
	rows := [][]string{{"scenario", "rounds", "metric", "base", "head", "change", "interval", "at worst", "budget", "verdict"}}
	for _, result := range r.Results {
		if result.Verdict == NotInBase {
			rows = append(rows, []string{result.Scenario, "0", "", "", "", "", "", "", "", string(NotInBase)})
		}
		for _, c := range result.Comparisons {
			rows = append(rows, []string{
				result.Scenario, strconv.Itoa(len(c.Base)), c.Metric, quantity(median(c.Base), c.Unit), quantity(median(c.Head), c.Unit),
				change(c.Ratio), change(c.Low) + " to " + change(c.High), change(c.Bound), change(c.Limit), string(c.Verdict),
			})
		}
	}
	return rows
}

func (r *Report) minioTable() [][]string {
	rows := [][]string{{"load", "rounds", "rate: Penstock, MinIO", "rate vs MinIO", "CPU per operation", "CPU vs MinIO", "p99", "p99 vs MinIO", "peak memory", "memory vs MinIO"}}
	for _, result := range r.Results {
		row := []string{cmp.Or(result.WarpArguments, result.Scenario), strconv.Itoa(len(result.Base))}
		for _, c := range result.Comparisons {
			row = append(row, number(median(c.Head))+" vs "+quantity(median(c.Base), c.Unit), factor(c.Ratio)+c.targetNote())
		}
		rows = append(rows, row)
	}
	return rows
}

func (c Comparison) targetNote() string {
	if c.Verdict == Measured {
		return ""
	}
	relation, outcome := "≤", "holds"
	if c.HigherIsBetter {
		relation = "≥"
	}
	if c.Verdict == Missed {
		outcome = "MISSED"
	}
	return fmt.Sprintf(" (%s %s %s)", relation, factor(c.Limit), outcome)
}

// number keeps three significant digits, and all of a larger whole part.
func number(v float64) string {
	if v >= 100 {
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 3, 64)
}

func quantity(v float64, unit string) string { return number(v) + " " + unit }

func change(ratio float64) string {
	if ratio >= 100 {
		return "over +9900%"
	}
	return fmt.Sprintf("%+.1f%%", (ratio-1)*100)
}

func factor(ratio float64) string {
	if ratio < 0.35 {
		return "1/" + number(1/ratio)
	}
	return number(ratio) + "×"
}

// finiteExp is math.Exp held within what JSON can carry. An interval from two
// rounds can be wider than that.
func finiteExp(x float64) float64 { return math.Exp(min(max(x, -700), 700)) }
