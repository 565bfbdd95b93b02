package perf

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
)

func TestReportsAreCompleteAndSelfContained(t *testing.T) {
	const hostile = `<script>alert(1)</script>`
	for name, c := range map[string]Config{
		"gate":       {Base: hostile},
		"two rounds": {Base: hostile, Rounds: 2, MaxRounds: 2},
		"minio":      {MinIO: hostile, Warp: "warp", Rounds: 1},
	} {
		t.Run(name, func(t *testing.T) {
			report, dir := (&machine{noise: 0.3}).run(t, c, scenarios()), t.TempDir()
			if err := report.Save(dir); err != nil {
				t.Fatal(err)
			}
			read := func(name string) string {
				text, err := os.ReadFile(filepath.Join(dir, name))
				if err != nil {
					t.Fatal(err)
				}
				return string(text)
			}
			var back Report
			if err := json.Unmarshal([]byte(read("report.json")), &back); err != nil || !reflect.DeepEqual(back.Results, report.Results) {
				t.Errorf("the JSON does not read back; error %v", err)
			}
			page := read("report.html")
			measured := slices.DeleteFunc(scenarios(), func(s scenario) bool { return s.notifies() && c.MinIO != "" })
			if got, want := strings.Count(page, "<svg"), 5*len(measured); got != want {
				t.Errorf("%d charts, want %d", got, want)
			}
			for _, unwanted := range []string{"<script", "http", "NaN", "Inf", "%!"} {
				if strings.Contains(page+read("report.md"), unwanted) {
					t.Errorf("a report holds %q", unwanted)
				}
			}
		})
	}
}
