package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/penstock/penstock/hwprofiles"
	"github.com/penstock/penstock/internal/promised"
)

func TestReleasedCommandsKeepTheirArgumentsAndFlags(t *testing.T) {
	var offered []string
	walk(rootCommand(), func(cmd *cobra.Command) {
		for _, name := range append([]string{cmd.Name()}, cmd.Aliases...) {
			if cmd.HasParent() {
				name = cmd.Parent().CommandPath() + " " + name
			}
			for _, form := range commandForms(cmd) {
				offered = append(offered, name+" "+form)
			}
		}
	})
	promised.Check(t, "commands", offered)
}

// commandForms lists the numbers of arguments that a command takes, and the ways to write its flags.
func commandForms(cmd *cobra.Command) (forms []string) {
	const mostArguments = 4
	for count := range mostArguments + 1 {
		if cmd.ValidateArgs(slices.Repeat([]string{"x"}, count)) == nil {
			forms = append(forms, fmt.Sprintf("(arguments: %d)", count))
		}
	}
	cmd.InheritedFlags() // This merges them into Flags.
	if cmd.ValidateRequiredFlags() == nil {
		forms = append(forms, "(no flag is required)")
	}
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		value := ""
		if flag.NoOptDefVal == "" {
			value = " VALUE"
		}
		forms = append(forms, "--"+flag.Name+value)
		if flag.Shorthand != "" {
			forms = append(forms, "-"+flag.Shorthand+value)
		}
		if _, isList := flag.Value.(pflag.SliceValue); isList {
			forms = append(forms, "--"+flag.Name+value+" (repeated)")
		}
	})
	return forms
}

func TestReleasedConfigKeysAndVariablesKeepTheirTypesAndDefaults(t *testing.T) {
	withoutVariables(t)
	var offered []string
	newSettings().set.VisitAll(func(flag *pflag.Flag) {
		key, variable := keyName(flag.Name), variableName(flag.Name)
		for _, value := range configSamples(flag) {
			if line := key + " = " + value; takesEffect(flag.Name, fileWith(t, line)) {
				offered = append(offered, "key "+line)
			}
		}
		t.Setenv(variable, cmp.Or(flag.DefValue, "x"))
		if takesEffect(flag.Name, "") {
			offered = append(offered, "variable "+variable)
		}
		t.Setenv(variable, "")
	})
	t.Setenv("PENSTOCK_CONFIG", fileWith(t, `listen = "x"`))
	if takesEffect("listen", "") {
		offered = append(offered, "variable PENSTOCK_CONFIG")
	}
	promised.Check(t, "settings", offered)
}

// configSamples spells a setting's default in TOML, so that a new default shows as a broken promise too.
func configSamples(flag *pflag.Flag) []string {
	if _, isList := flag.Value.(pflag.SliceValue); isList {
		return []string{flag.DefValue, `"one"`, `["one", "two"]`}
	}
	if flag.Value.Type() == "bool" {
		return []string{flag.DefValue}
	}
	return []string{strconv.Quote(flag.DefValue)}
}

// takesEffect reports whether the environment or the file is accepted, and is the source of the setting.
func takesEffect(name, configFile string) bool {
	s := newSettings()
	return s.resolve(configFile, nil) == nil && s.origins[strings.TrimSuffix(name, "-file")] != ""
}

func fileWith(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestReleasedProfilesAndTheirKeysStillLoad(t *testing.T) {
	var offered []string
	for _, name := range hwprofiles.Names() {
		document, err := hwprofiles.LoadDocument(name)
		if err != nil {
			t.Fatal(err)
		}
		// The text has every key, so loading it shows that each is still read.
		profile, err := hwprofiles.Load(fileWith(t, string(document.TOML())))
		if err != nil {
			t.Fatal(err)
		}
		offered = append(offered, "profile "+name)
		for key := range profile.Values() {
			offered = append(offered, "key "+key)
		}
	}
	promised.Check(t, "profiles", offered)
}
