package main

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/penstock/penstock/bench"
)

func TestBenchPrintsItsResultAndFailsWhenRequestsDo(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			http.Error(w, "<Error><Code>SlowDown</Code></Error>", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "<Result/>")
	}))
	defer server.Close()
	var out strings.Builder
	cmd := benchCommand()
	cmd.SilenceUsage = true
	cmd.SetOut(&out)
	cmd.SetErr(io.Discard)
	cmd.SetArgs([]string{"put", "--endpoint", server.URL, "--access-key=a", "--secret-key=s", "--size=1", "--count=3", "--json"})
	if err := cmd.Execute(); err == nil || !strings.Contains(err.Error(), "3 of 3") || !strings.Contains(err.Error(), "SlowDown") {
		t.Errorf("got %v", err)
	}
	var result bench.Result
	if err := json.Unmarshal([]byte(out.String()), &result); err != nil || result.Operations["put"].Errors != 3 {
		t.Errorf("printed %s (%v)", &out, err)
	}
}

func TestBenchNeverMixesCredentialsFromTwoSources(t *testing.T) {
	t.Setenv("PENSTOCK_ACCESS_KEY", "")
	t.Setenv("PENSTOCK_SECRET_KEY", "")
	t.Setenv("AWS_ACCESS_KEY_ID", "access")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	var f benchFlags
	if access, secret, err := f.credentials(); access != "access" || secret != "secret" || err != nil {
		t.Errorf("got %q, %q, %v", access, secret, err)
	}
	f.run.AccessKey = "other"
	if _, _, err := f.credentials(); err == nil {
		t.Error("half a pair was accepted")
	}
}
