package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminUserCommand(f *adminFlags) *cobra.Command {
	var groups []string
	create := f.action("create TENANT USER", "Create a user", func(c adminCall) error {
		return c.report(c.client.CreateUser(c.Context(), c.args[0], c.args[1], groups),
			"User %[2]s is created. Give it a key with: penstock admin key create %[1]s %[2]s", c.args[0], c.args[1])
	})
	update := f.action("update TENANT USER", "Replace the groups that a user is in", func(c adminCall) error {
		return c.report(c.client.SetGroups(c.Context(), c.args[0], c.args[1], groups), "The groups of %s are replaced.", c.args[1])
	})
	for _, cmd := range []*cobra.Command{create, update} {
		cmd.Flags().StringSliceVar(&groups, "groups", nil, "the user's `groups`, with commas between them; '' for none")
	}
	update.MarkFlagsOneRequired("groups")
	list := listCommand(f, "list TENANT", "List a tenant's users", "NAME\tID\tGROUPS",
		func(c adminCall) ([]dataplane.User, error) {
			members, err := c.client.Members(c.Context(), c.args[0])
			return members.Users, err
		},
		func(u dataplane.User) []string { return []string{u.Name, u.ID, strings.Join(u.Groups, ",")} })
	remove := f.action("delete TENANT USER", "Delete a user and its keys", func(c adminCall) error {
		return c.report(c.client.DeleteUser(c.Context(), c.args[0], c.args[1]), "User %s is deleted, with its keys.", c.args[1])
	})
	return commandGroup(&cobra.Command{Use: "user", Short: "Manage a tenant's users"}, create, list, update, remove)
}

// policyFlag is the policy in the file that the flag names.
type policyFlag []byte

func (*policyFlag) Type() string   { return "file" }
func (*policyFlag) String() string { return "" }

func (p *policyFlag) Set(path string) (err error) {
	if *p = []byte("null"); path != "none" {
		*p, err = dataplane.ReadPolicy(path)
	}
	return err
}

func adminGroupCommand(f *adminFlags) *cobra.Command {
	var policy, trust policyFlag
	create := f.action("create TENANT GROUP", "Create a group", func(c adminCall) error {
		return c.report(c.client.CreateGroup(c.Context(), c.args[0], c.args[1], policy, trust), "Group %s is created.", c.args[1])
	})
	update := f.action("update TENANT GROUP", "Replace a group's policy, its trust policy, or both", func(c adminCall) error {
		return c.report(c.client.UpdateGroup(c.Context(), c.args[0], c.args[1], policy, trust), "Group %s is updated.", c.args[1])
	})
	for _, cmd := range []*cobra.Command{create, update} {
		cmd.Flags().Var(&policy, "policy", "JSON file with the group's policy, or none")
		cmd.Flags().Var(&trust, "trust-policy", "JSON file with the policy that says who may assume the group, or none")
	}
	update.MarkFlagsOneRequired("policy", "trust-policy")
	list := listCommand(f, "list TENANT", "List a tenant's groups", "NAME\tPOLICY\tTRUST POLICY",
		func(c adminCall) ([]dataplane.Group, error) {
			members, err := c.client.Members(c.Context(), c.args[0])
			return members.Groups, err
		},
		func(g dataplane.Group) []string { return []string{g.Name, string(g.Policy), string(g.TrustPolicy)} })
	remove := f.action("delete TENANT GROUP", "Delete a group; its users stay", func(c adminCall) error {
		return c.report(c.client.DeleteGroup(c.Context(), c.args[0], c.args[1]), "Group %s is deleted.", c.args[1])
	})
	return commandGroup(&cobra.Command{Use: "group", Short: "Manage a tenant's groups and their policies"}, create, list, update, remove)
}

// expiryFlag is the zero time for never.
type expiryFlag struct{ at time.Time }

func (*expiryFlag) Type() string     { return "time" }
func (e *expiryFlag) String() string { return expiryText(e.at) }

func (e *expiryFlag) Set(text string) error {
	number, inDays := strings.CutSuffix(text, "d")
	if days, err := strconv.ParseUint(number, 10, 16); inDays && err == nil {
		text = fmt.Sprint(days*24, "h")
	}
	if lifetime, err := time.ParseDuration(text); err == nil {
		e.at = time.Now().Add(lifetime).Truncate(time.Second)
	} else if text == "never" {
		e.at = time.Time{}
	} else if e.at, err = time.Parse(time.RFC3339, text); err != nil || e.at.IsZero() {
		return errors.New("give a time like 2030-01-31T12:00:00Z, a span like 12h or 90d, or never")
	}
	return nil
}

func expiryText(at time.Time) string {
	if at.IsZero() {
		return "never"
	}
	return at.UTC().Format(time.RFC3339)
}

func adminKeyCommand(f *adminFlags) *cobra.Command {
	var expires expiryFlag
	var asJSON bool
	create := f.action("create TENANT USER", "Create an access key, and show its secret this once", func(c adminCall) error {
		key, err := c.client.CreateKey(c.Context(), c.args[0], c.args[1], expires.at)
		switch {
		case err != nil:
			return err
		case asJSON:
			return printPrintableJSON(c.OutOrStdout(), key)
		}
		return c.printf("Access key  %s\nSecret key  %s\nExpires     %s\nThe secret key cannot be shown again.\n",
			printable(key.AccessKey), printable(key.SecretKey), expiryText(key.Expires))
	})
	create.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	update := f.action("update TENANT ACCESS_KEY", "Change when a key expires", func(c adminCall) error {
		return c.report(c.client.SetExpiry(c.Context(), c.args[0], c.args[1], expires.at), "The expiry of %s is %s.", c.args[1], &expires)
	})
	for _, cmd := range []*cobra.Command{create, update} {
		cmd.Flags().Var(&expires, "expires", "a time like 2030-01-31T12:00:00Z, a span like 12h or 90d, or never")
	}
	update.MarkFlagsOneRequired("expires")
	list := listCommand(f, "list TENANT", "List a tenant's access keys", "ACCESS KEY\tUSER\tEXPIRES",
		func(c adminCall) ([]dataplane.Key, error) {
			members, err := c.client.Members(c.Context(), c.args[0])
			return members.Keys, err
		},
		func(k dataplane.Key) []string { return []string{k.AccessKey, k.User, expiryText(k.Expires)} })
	remove := f.action("delete TENANT ACCESS_KEY", "Delete an access key, and end its sessions", func(c adminCall) error {
		return c.report(c.client.DeleteKey(c.Context(), c.args[0], c.args[1]), "Key %s is deleted.", c.args[1])
	})
	return commandGroup(&cobra.Command{Use: "key", Short: "Manage a tenant's access keys"}, create, list, update, remove)
}
