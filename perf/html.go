package perf

import (
	"bytes"
	_ "embed"
	"fmt"
	"html"
	"reflect"
)

//go:embed report.css
var styles string

// page writes a report as HTML. It does without html/template, whose calls by
// name keep the linker from dropping any method: 15 MB of the binary, and 4 MiB
// of every node's resident memory.
type page struct {
	bytes.Buffer
	baseName, headName string
}

// line writes markup, with every text among its arguments escaped.
func (p *page) line(format string, args ...any) {
	for i, arg := range args {
		if reflect.TypeOf(arg).Kind() == reflect.String {
			args[i] = html.EscapeString(fmt.Sprint(arg))
		}
	}
	fmt.Fprintf(p, format, args...)
	p.WriteByte('\n')
}

func (r *Report) html() []byte {
	p := &page{baseName: "base", headName: "head"}
	if r.BaseIsMinIO {
		p.baseName, p.headName = "MinIO", "Penstock"
	}
	p.line(`<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">`)
	p.line(`<title>penstock perf: %s</title>`, r.Verdict)
	p.WriteString("<style>\n" + styles + "</style></head><body>\n")
	p.introduce(r)
	for _, result := range r.Results {
		p.scenario(result, r.BaseIsMinIO)
	}
	p.table(r.table())
	p.line(`</body></html>`)
	return p.Bytes()
}

func (p *page) introduce(r *Report) {
	p.line(`<h1>penstock perf: <span class="%[1]s">%[1]s</span></h1>`, r.Verdict)
	if r.Error != "" {
		p.line(`<pre class="failed">%s</pre>`, r.Error)
	}
	p.line(`<dl><dt>%s</dt><dd>%s</dd><dt>%s</dt><dd>%s</dd>`, p.baseName, r.Base, p.headName, r.Head)
	p.line(`<dt>load</dt><dd>%s, %v s per sample</dd><dt>machine</dt><dd>%s</dd>`, r.Load, r.SampleSeconds, r.Machine)
	p.line(`<dt>run</dt><dd>%s, %.0f s</dd></dl>`, r.Started.UTC().Format("2006-01-02 15:04 MST"), r.Seconds)
	legend := "a line its confidence interval, and the shaded zone is past the budget"
	if r.BaseIsMinIO {
		legend = "and a shaded zone misses the target"
	}
	p.line(`<p>A dot is the ratio of %s to %s, %s.`, p.headName, p.baseName, legend)
	p.line(`The small charts show every round of <b class="base">%s</b> and <b class="head">%s</b>.</p>`, p.baseName, p.headName)
}

func (p *page) scenario(result Result, minio bool) {
	p.line(`<h2>%s: <span class="%[2]s">%[2]s</span></h2>`, result.Scenario, result.Verdict)
	if len(result.Comparisons) == 0 {
		return
	}
	if result.WarpArguments != "" {
		p.line(`<code>warp %s</code>`, result.WarpArguments)
	} else {
		p.line(`<code>penstock bench</code>`)
	}
	s := section{Result: result}
	s.plotRatios(minio)
	p.ratios(s)
	p.line(`<div class="rounds">`)
	for _, c := range result.Comparisons {
		p.rounds(plotRounds(c))
	}
	p.line(`</div>`)
}

func (p *page) ratios(s section) {
	p.line(`<svg viewBox="0 0 880 130" role="img" aria-label="Ratios in %s">`, s.Scenario)
	for _, r := range s.Ratios {
		p.line(`<rect x="%v" y="-10" width="%v" height="20" transform="translate(0 %v)" fill="#fbe3e3"/>`, r.ZoneX, r.ZoneWidth, r.Y)
	}
	for _, t := range s.Ticks {
		p.line(`<line x1="%[1]v" x2="%[1]v" y1="4" y2="110" stroke="#c5ccd3"/><text x="%[1]v" y="124" text-anchor="middle">%s</text>`, t.X, t.Label)
	}
	for _, r := range s.Ratios {
		p.line(`<g transform="translate(0 %v)"><text y="4">%s</text>`, r.Y, r.Metric)
		if r.High != 0 {
			p.line(`<line x1="%v" x2="%v" stroke="#1c2530" stroke-width="1.5"/>`, r.LowX, r.HighX)
		}
		p.line(`<circle class="%[1]s" cx="%v" r="5"/><text class="%[1]s" x="704" y="4">%[3]s %[1]s</text></g>`, r.Verdict, r.X, r.Label)
	}
	p.line(`</svg>`)
}

func (p *page) rounds(c roundsChart) {
	p.line(`<svg viewBox="0 0 220 132" role="img" aria-label="%[1]s by round"><text x="46" y="14">%[1]s</text>`, c.Title)
	p.line(`<text x="42" y="30" text-anchor="end">%s</text><text x="42" y="115" text-anchor="end">0</text>`, c.Top)
	p.line(`<text x="212" y="127" text-anchor="end">rounds 1 to %d</text><path d="M46 22V112H212" fill="none" stroke="#c5ccd3"/>`, c.Count)
	p.line(`<g fill="none" stroke-width="2.5" stroke-linecap="round" stroke-linejoin="round">`)
	p.line(`<polyline points="%s" stroke="#77828e"/><polyline points="%s" stroke="#1463c7"/></g></svg>`, c.BasePoints, c.HeadPoints)
}

func (p *page) table(rows [][]string) {
	p.line(`<h2>Figures</h2><div class="scroll"><table>`)
	cell := "th"
	for _, row := range rows {
		p.line(`<tr>`)
		for _, text := range row {
			p.line(`<%[1]s>%s</%[1]s>`, cell, text)
		}
		p.line(`</tr>`)
		cell = "td"
	}
	p.line(`</table></div>`)
}
