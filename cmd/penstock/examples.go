package main

import (
	"strings"

	"github.com/spf13/cobra"
)

// examples has, for each command that brings no example of its own, the arguments of one or more calls.
func examples() map[string][]string {
	return map[string][]string{
		"version":               {"", "--json"},
		"completion bash":       {"> /etc/bash_completion.d/penstock"},
		"completion zsh":        {`> "${fpath[1]}/_penstock"`},
		"completion fish":       {"> ~/.config/fish/completions/penstock.fish"},
		"completion powershell": {"| Out-String | Invoke-Expression"},
		"profile list":          {"", "--json"},

		"admin status":        {"", "--json | jq .healthy"},
		"admin scrub":         {"--wait"},
		"admin drive list":    {"", "--json"},
		"admin drive give-up": {"/mnt/drive{1..4}"},
		"admin drive add":     {"/mnt/drive7"},
		"admin node list":     {"", "--json"},
		"admin node drain":    {"10.0.0.3:9002 --wait"},
		"admin node undrain":  {"10.0.0.3:9002"},
		"admin node remove":   {"10.0.0.3:9002"},

		"admin metadata backup":         {"metadata.backup"},
		"admin metadata restore":        {"metadata.backup --replace /mnt/drive{1..6}", "metadata.backup --to postgres://penstock@db1/restored"},
		"admin metadata confirm":        {"", "/mnt/drive{1..6}"},
		"admin quarantine release":      {""},
		"admin metadata migrate":        {"--to postgres://penstock@db1/penstock /mnt/drive{1..6}"},
		"admin metadata forget-secrets": {"--metadata postgres://penstock@db1/penstock"},

		"admin tenant create":                  {"acme --quota 2TiB"},
		"admin tenant list":                    {"", "--json"},
		"admin tenant update":                  {"acme --quota none --allow-select"},
		"admin tenant delete":                  {"acme"},
		"admin tenant create-compliant-bucket": {"acme records --retention-minutes 525600"},

		"admin user create":   {"acme bob --groups readers"},
		"admin user list":     {"acme"},
		"admin user update":   {"acme bob --groups readers,writers"},
		"admin user delete":   {"acme bob"},
		"admin group create":  {"acme readers --policy readers.json"},
		"admin group list":    {"acme"},
		"admin group update":  {"acme readers --trust-policy trust.json", "acme readers --policy none"},
		"admin group delete":  {"acme readers"},
		"admin key create":    {"acme root", "acme bob --expires 90d --json"},
		"admin key list":      {"acme"},
		"admin key update":    {"acme ACCESS_KEY --expires never"},
		"admin key delete":    {"acme ACCESS_KEY"},
		"admin region create": {"eu-central-1"},
		"admin region list":   {""},
		"admin region delete": {"eu-central-1"},

		"admin endpoint list":     {"default"},
		"admin endpoint parked":   {"default urn:mysite:webhook:::events"},
		"admin endpoint retry":    {"default urn:mysite:webhook:::events --all"},
		"admin endpoint drop":     {"default urn:mysite:webhook:::events --key photos/cat.jpg"},
		"admin endpoint failures": {"default urn:mysite:webhook:::events"},
		"admin endpoint delete":   {"default urn:mysite:webhook:::events"},

		"admin ilm validate":      {"ilm.toml"},
		"admin ilm simulate":      {"scans raw/1.tif --policy ilm.toml", "scans raw/2.tif --size 5000000 --age-days 45"},
		"admin ilm activate":      {"ilm.toml --allow-deletion"},
		"admin ilm reset":         {""},
		"admin ilm show":          {"> ilm.toml"},
		"admin ilm status":        {"", "--json"},
		"admin ilm run":           {"--wait"},
		"admin ilm where":         {"scans raw/1.tif"},
		"admin cloud-pool update": {"archive pool.json"},
		"admin cloud-pool list":   {"", "--json"},
		"admin cloud-pool delete": {"archive"},
	}
}

// addExample gives a command its examples. A group shows its members' first ones, so those come first.
func addExample(cmd *cobra.Command, examples map[string][]string) {
	if cmd.Example != "" {
		return
	}
	var lines []string
	for _, args := range examples[strings.TrimPrefix(cmd.CommandPath(), "penstock ")] {
		lines = append(lines, "  "+strings.TrimSpace(cmd.CommandPath()+" "+args))
	}
	for _, member := range cmd.Commands() {
		first, _, _ := strings.Cut(member.Example, "\n")
		if strings.HasSuffix(first, "|") {
			first = member.Example
		}
		lines = append(lines, first)
	}
	cmd.Example = strings.Join(lines, "\n")
}
