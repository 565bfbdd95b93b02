package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

// startServer runs serve until the test ends, and returns the banner's lines by their labels.
func startServer(t *testing.T, args ...string) map[string]string {
	ctx, stop := context.WithCancel(context.Background())
	printed, out := io.Pipe()
	root, ended := rootCommand(), make(chan error, 1)
	root.SetArgs(append([]string{"serve"}, args...))
	root.SetOut(out)
	root.SetErr(io.Discard)
	go func() {
		ended <- root.ExecuteContext(ctx)
		_ = out.Close()
	}()
	t.Cleanup(func() {
		stop()
		if err := <-ended; err != nil {
			t.Error(err)
		}
	})
	labelled := map[string]string{}
	for lines := bufio.NewScanner(printed); lines.Scan(); {
		if strings.Contains(lines.Text(), "hush") {
			t.Errorf("the banner shows the secret: %s", lines.Text())
		}
		label, value, _ := strings.Cut(strings.TrimSpace(lines.Text()), ":")
		if labelled[label] = strings.TrimSpace(value); strings.HasPrefix(label, "aws") {
			go func() { _, _ = io.Copy(io.Discard, printed) }()
			return labelled
		}
	}
	t.Fatal("the server did not start")
	return nil
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline, ticks := time.Now().Add(30*time.Second), time.Tick(20*time.Millisecond); !holds(); <-ticks {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func TestAConfiguredServerRenewsItsCertificateAndRotatesItsAuditLog(t *testing.T) {
	withoutVariables(t)
	t.Setenv("GOGC", "100")
	dir := t.TempDir()
	renew := func(name string) {
		cert, key := newPair(t, name)
		writeFile(t, dir, "cert.pem", cert)
		writeFile(t, dir, "key.pem", key)
	}
	renew("old.test")
	config := writeFile(t, dir, "p.toml", `drives = ["data"]
listen = "127.0.0.1:0"
admin_listen = "127.0.0.1:0"
tls_cert = "cert.pem"
tls_key = "key.pem"
audit_log = "audit"
access_key = "root"
secret_key = "hush, it is a secret"
`)
	banner := startServer(t, "--config", config)
	renew("new.test")
	for _, port := range []string{"Endpoint", "Admin"} {
		eventually(t, "the new certificate at "+port, func() bool {
			conn, err := tls.Dial("tcp", strings.TrimPrefix(banner[port], "https://"), &tls.Config{InsecureSkipVerify: true})
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].DNSNames[0] == "new.test"
		})
	}

	if err := errors.Join(os.Remove(dir+"/audit"), syscall.Kill(os.Getpid(), syscall.SIGHUP)); err != nil {
		t.Fatal(err)
	}
	eventually(t, "a new audit log", func() bool { _, err := os.Stat(dir + "/audit"); return err == nil })
	t.Setenv("PENSTOCK_ADMIN_LISTEN", strings.TrimPrefix(banner["Admin"], "https://"))
	if _, err := execute("admin", "region", "create", "north", "--config", config); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the call in the audit log", func() bool {
		lines, _ := os.ReadFile(dir + "/audit")
		return strings.Contains(string(lines), "regions")
	})
}
