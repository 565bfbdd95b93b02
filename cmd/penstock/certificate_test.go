package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func newPair(t *testing.T, name string) (cert, key string) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{DNSNames: []string{name}, NotAfter: time.Now().Add(time.Hour)}
	certDER, certErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if certErr != nil || keyErr != nil {
		t.Fatal(certErr, keyErr)
	}
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})), string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))
}

func TestOnlyAWholePairReplacesTheCertificate(t *testing.T) {
	dir, log := t.TempDir(), new(strings.Builder)
	oldCert, oldKey := newPair(t, "old")
	newCert, newKey := newPair(t, "new")
	c, err := loadCertificate(writeFile(t, dir, "cert", oldCert), writeFile(t, dir, "key", oldKey), slog.New(slog.NewTextHandler(log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct{ cert, key, want, logged string }{
		{newCert, oldKey, "old", "does not match"},
		{"", newKey, "old", "failed to find"},
		{newCert + oldCert[:100], newKey, "old", "cut off"},
		{newCert, newKey, "new", "reloaded"},
	} {
		writeFile(t, dir, "cert", step.cert)
		writeFile(t, dir, "key", step.key)
		log.Reset()
		for range 4 {
			c.poll()
		}
		served, _ := c.tlsConfig().GetCertificate(nil)
		if got := served.Leaf.DNSNames[0]; got != step.want || strings.Count(log.String(), step.logged) != 1 {
			t.Errorf("serves %s and logged %q, want %s and %q once", got, log, step.want, step.logged)
		}
	}
}

func TestAHangUpMovesTheAuditLogToANewFileOrKeepsTheOld(t *testing.T) {
	dir := t.TempDir()
	audit := &auditFile{path: filepath.Join(dir, "audit")}
	files := liveFiles{audit: audit, logger: slog.New(slog.DiscardHandler)}
	write := func(line string) error {
		files.reopen()
		_, err := audit.Write([]byte(line))
		return err
	}
	rotated := audit.path + ".1"
	if err := errors.Join(write("1"), os.Rename(audit.path, rotated), os.Mkdir(audit.path, 0o700), write("2"), os.Remove(audit.path), write("3"), audit.Close()); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{rotated: "12", audit.path: "3"} {
		if got, err := os.ReadFile(path); string(got) != want {
			t.Errorf("%s holds %q (%v), want %q", path, got, err, want)
		}
	}
}
