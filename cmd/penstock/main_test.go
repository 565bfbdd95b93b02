package main

import (
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/penstock/penstock/dataplane"
)

func execute(args ...string) (string, error) {
	var out strings.Builder
	root := rootCommand()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(io.Discard)
	err := root.Execute()
	return out.String(), err
}

func TestEveryCommandHasExamplesThatFitIt(t *testing.T) {
	root := rootCommand()
	walk(root, func(cmd *cobra.Command) {
		if cmd.Short == "" || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s lacks a summary or an example", cmd.CommandPath())
		}
		for line := range strings.Lines(cmd.Example) {
			words := strings.Fields(line)
			if len(words) == 0 || words[0] != "penstock" {
				continue
			}
			if end := slices.IndexFunc(words, func(word string) bool { return word == ">" || word == "|" }); end >= 0 {
				words = words[:end]
			}
			if err := checkExample(root, words[1:]); err != nil {
				t.Errorf("%s: %v", line, err)
			}
		}
	})
	for path := range examples() {
		if _, rest, err := root.Find(strings.Fields(path)); err != nil || len(rest) > 0 {
			t.Errorf("there are examples for %q, but no such command", path)
		}
	}
}

// checkExample parses without setting, since some flags read their file.
func checkExample(root *cobra.Command, words []string) error {
	cmd, rest, err := root.Find(words)
	if err != nil {
		return err
	}
	cmd.InheritedFlags() // This merges them into Flags.
	if err := cmd.Flags().ParseAll(rest, func(*pflag.Flag, string) error { return nil }); err != nil {
		return err
	}
	if len(rest) == 0 {
		return cmd.ValidateArgs(nil)
	}
	return cmd.ValidateArgs(cmd.Flags().Args())
}

func TestEveryCommandThatOnlyReadsOffersJSON(t *testing.T) {
	acting := strings.Fields(`serve perf tune scrub add drain undrain remove backup restore confirm migrate forget-secrets forget-master-key
		give-up release retry drop
		create create-compliant-bucket update delete set activate reset run bash zsh fish powershell help`)
	walk(rootCommand(), func(cmd *cobra.Command) {
		if !cmd.HasSubCommands() && !slices.Contains(acting, cmd.Name()) && cmd.Flags().Lookup("json") == nil {
			t.Errorf("%s has no --json", cmd.CommandPath())
		}
	})
}

func TestEveryCommandFlagAndListedValueCompletes(t *testing.T) {
	completes := func(want string, words ...string) {
		if out, err := execute(append([]string{cobra.ShellCompNoDescRequestCmd}, words...)...); err != nil || !slices.Contains(strings.Fields(out), want) {
			t.Errorf("%q completes to %q (%v), want %s", words, out, err, want)
		}
	}
	walk(rootCommand(), func(cmd *cobra.Command) {
		path := strings.Fields(cmd.CommandPath())[1:]
		if len(path) > 0 {
			completes(cmd.Name(), path...)
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			if _, ok := cmd.GetFlagCompletionFunc(flag.Name); !ok && flag.NoOptDefVal == "" {
				t.Errorf("%s --%s has no completion", cmd.CommandPath(), flag.Name)
			}
			// Help like "mode: a, b or c" lists the values.
			if _, list, ok := strings.Cut(flag.Usage, ": "); ok && regexp.MustCompile(`^(\w+, )*\w+ or \w+$`).MatchString(list) {
				for _, value := range strings.Split(strings.Replace(list, " or ", ", ", 1), ", ") {
					completes(value, append(path, "--"+flag.Name, "")...)
				}
			}
		})
	})
	completes("small-vm", "serve", "--profile", "")
	completes("multipart", "bench", "")
}

func TestTheUsualMistakesAreAnsweredWithWhatToDo(t *testing.T) {
	withoutVariables(t)
	t.Setenv("GOGC", "100")
	t.Setenv("PENSTOCK_ACCESS_KEY", "root")
	t.Setenv("PENSTOCK_SECRET_KEY", "the root's secret")
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	advises := func(want string, args ...string) {
		if _, err := execute(args...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", args, err, want)
		}
	}
	advises("choose another with --listen", "serve", "--listen", taken.Addr().String(), t.TempDir())
	_ = taken.Close()
	advises("check that the server is running", "admin", "status", "--endpoint", "http://"+taken.Addr().String())
	advises("did you mean 'penstock serve'", "sevre")
	advises("did you mean 'penstock admin tenant list'", "admin", "tenant", "lst")
	advises("did you mean 'penstock serve'", "help", "sevre")
	advises("did you mean --admin-listen", "serve", "--admin_listen", ":1")
	advises("--secret-key-file or PENSTOCK_SECRET_KEY", "serve", "--secret-key", "s")
}

func TestTheBannerNamesTheConsoleAndWhereTheSecretIs(t *testing.T) {
	text := banner(dataplane.Info{AdminEndpoint: "http://a:1", AccessKey: "root"}, "p.toml:3: secret_key")
	for _, want := range []string{"Console:    http://a:1/", "secret from p.toml:3", "AWS_ACCESS_KEY_ID='root'"} {
		if !strings.Contains(text, want) {
			t.Errorf("want %q in:\n%s", want, text)
		}
	}
}
