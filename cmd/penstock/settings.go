package main

import (
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/penstock/penstock/dataplane"
)

const configUsage = "TOML `file` with the server's settings (or PENSTOCK_CONFIG)"

// settings are all that can be said about a server. Each is a member of one flag
// set, which gives it its name, type and default in all three sources.
type settings struct {
	set *pflag.FlagSet
	// origins says, for messages, where each setting that was given came from.
	origins map[string]string

	node                                          dataplane.Config
	erasure, profile, tlsCert, tlsKey, cpuProfile string
	auditLog, logFormat, logLevel                 string
	accessKey, secretKey, clusterSecret, metadata secret
	masterKey, previousMasterKey, metricsToken    secret
}

// secret is given either as itself or as a file that holds it.
type secret struct{ name, text, file string }

func newSettings() *settings {
	s := &settings{set: pflag.NewFlagSet("settings", pflag.ContinueOnError), origins: map[string]string{}}
	flags := s.set
	flags.StringSliceVar(&s.node.Drives, "drives", nil, "`folder`s")
	flags.Lookup("drives").Hidden = true
	flags.StringVar(&s.node.Listen, "listen", dataplane.DefaultListen, "`address` of the S3 port")
	flags.StringVar(&s.node.AdminListen, "admin-listen", dataplane.DefaultAdminListen, "`address` of the admin port, with the console and metrics")
	flags.StringVar(&s.erasure, "erasure", "", "data and parity shards, as `K+M` (default: the store's, or one that suits the drives)")
	flags.StringVar(&s.profile, "profile", "detect", "hardware profile: a `name` or a file")
	flags.StringVar(&s.tlsCert, "tls-cert", "", "PEM `file` with the certificate chain for both ports; reloaded when it changes")
	flags.StringVar(&s.tlsKey, "tls-key", "", "PEM `file` with the certificate's key")
	flags.StringSliceVar(&s.node.Domains, "domain", nil, "host `name` under which buckets are addressed as BUCKET.name (repeatable)")
	flags.StringVar(&s.node.AccountsFile, "accounts", "", "JSON `file` with tenants, users, groups, keys and regions to provision")
	flags.BoolVar(&s.node.LenientSignatures, "lenient-signatures", false, "skip the payload and signed-header checks that StorageGRID skips")
	flags.BoolVar(&s.node.ReadOnly, "read-only", false, "serve what can be read, however many drives are missing or old the metadata is, and change nothing")
	flags.BoolVar(&s.node.Encrypt, "encrypt", false, "encrypt every new object, with a managed key unless it brings its own")
	flags.BoolVar(&s.node.AllowSSECOverHTTP, "allow-sse-c-over-http", false, "accept customer-provided keys without TLS, as behind a TLS proxy")
	flags.StringVar(&s.node.PeerListen, "peer-listen", "", "`address` of the port for a cluster's other nodes")
	flags.StringVar(&s.node.PeerAdvertise, "peer-advertise", "", "`address` at which they reach that port (default: --peer-listen)")
	flags.StringVar(&s.auditLog, "audit-log", "", "append a line of JSON for each request to `file`; SIGHUP reopens it")
	flags.Var(newChoice(&s.logFormat, "text", "text", "json"), "log-format", "`format` of the log: text or json")
	flags.Var(newChoice(&s.logLevel, "info", "debug", "info", "warn", "error"), "log-level", "lowest `level` to log: debug, info, warn or error")
	flags.StringVar(&s.cpuProfile, "cpu-profile", "", "write a pprof CPU profile of the whole run to `file`")
	s.accessKey.define(flags, "access-key", "the root access key")
	s.secretKey.define(flags, "secret-key", "the root secret key")
	s.clusterSecret.define(flags, "cluster-secret", "the secret that a cluster's nodes share")
	s.masterKey.define(flags, "master-key", "the master key, 32 bytes in hex or base64")
	s.previousMasterKey.define(flags, "previous-master-key", "the master key to rotate from")
	s.metricsToken.define(flags, "metrics-token", "the bearer token for /metrics")
	s.metadata.define(flags, "metadata", "the URL of a cluster's database")
	metadata := flags.Lookup("metadata")
	metadata.Hidden, metadata.Usage = false, "postgres:// `URL` of a cluster's database"
	return s
}

// define hides the secret itself: it gets no flag, since any user can read a command line.
func (s *secret) define(flags *pflag.FlagSet, name, what string) {
	s.name = name
	flags.StringVar(&s.text, name, "", what)
	flags.Lookup(name).Hidden = true
	flags.StringVar(&s.file, name+"-file", "", fmt.Sprintf("`file` with %s (or %s)", what, variableName(name)))
}

func (s *secret) read() (string, error) {
	if s.file == "" {
		return s.text, nil
	}
	content, err := readText(s.file)
	text := strings.TrimSpace(string(content))
	switch {
	case err != nil:
	case text == "":
		err = fmt.Errorf("%s is empty", s.file)
	case strings.Contains(text, "\n"):
		err = fmt.Errorf("%s has several lines; it must hold the value alone", s.file)
	}
	if err != nil {
		return "", fmt.Errorf("--%s-file: %w", s.name, err)
	}
	return text, nil
}

func variableName(flag string) string { return "PENSTOCK_" + strings.ToUpper(keyName(flag)) }

func keyName(flag string) string { return strings.ReplaceAll(flag, "-", "_") }

// assignment is one source's value for one setting.
type assignment struct {
	flag   *pflag.Flag
	origin string
	// values has one element unless the setting is a list.
	values []string
}

// resolve fills in what the command line left open: from the environment, and then from the file.
func (s *settings) resolve(configFile string, drives []string) error {
	var given, environment, file []assignment
	if len(drives) > 0 {
		given = append(given, assignment{s.set.Lookup("drives"), "the command line", drives})
	}
	s.set.VisitAll(func(flag *pflag.Flag) {
		if flag.Changed {
			given = append(given, assignment{flag, "--" + flag.Name, valuesOf(flag)})
		}
		if text := os.Getenv(variableName(flag.Name)); text != "" {
			environment = append(environment, assignment{flag, variableName(flag.Name), splitIfList(flag, text)})
		}
	})
	if path := cmp.Or(configFile, os.Getenv("PENSTOCK_CONFIG")); path != "" {
		var err error
		if file, err = readConfigFile(path, s.set); err != nil {
			return err
		}
	}
	return cmp.Or(s.apply(given), s.apply(environment), s.apply(file))
}

// apply takes from one source what no earlier source has set. A secret and its file count as one setting.
func (s *settings) apply(source []assignment) error {
	taken := map[string]bool{}
	for _, a := range source {
		name := strings.TrimSuffix(a.flag.Name, "-file")
		if taken[name] {
			return fmt.Errorf("%s conflicts with %s; give the value or its file, not both", a.origin, s.origins[name])
		}
		if s.origins[name] != "" {
			continue
		}
		taken[name], s.origins[name] = true, a.origin
		if err := a.set(); err != nil {
			return fmt.Errorf("%s: %w", a.origin, err)
		}
	}
	return nil
}

func (a assignment) set() error {
	if list, ok := a.flag.Value.(pflag.SliceValue); ok {
		return list.Replace(a.values)
	}
	err := a.flag.Value.Set(a.values[0])
	if err != nil && a.flag.Value.Type() == "bool" {
		return errWantBool
	}
	return err
}

func valuesOf(flag *pflag.Flag) []string {
	if list, ok := flag.Value.(pflag.SliceValue); ok {
		return list.GetSlice()
	}
	return []string{flag.Value.String()}
}

func splitIfList(flag *pflag.Flag, text string) (values []string) {
	if _, ok := flag.Value.(pflag.SliceValue); !ok {
		return []string{text}
	}
	for value := range strings.SplitSeq(text, ",") {
		if value = strings.TrimSpace(value); value != "" {
			values = append(values, value)
		}
	}
	return values
}
