package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminILMCommand(f *adminFlags) *cobra.Command {
	validate := withJSON(f.action("validate FILE", "Check a policy file against this node", adminCall.validatePolicy))
	var allowDeletion, wait bool
	activate := f.action("activate FILE", "Make a file the active policy, and judge every object by it", func(c adminCall) error {
		text, err := c.reviewPolicy()
		if err != nil {
			return err
		}
		return c.report(c.client.ActivatePolicy(c.Context(), text, allowDeletion), "%s is active. Follow the pass with 'penstock admin ilm status'.", c.args[0])
	})
	activate.Flags().BoolVar(&allowDeletion, "allow-deletion", false, "confirm a policy that deletes objects")
	reset := f.action("reset", "Go back to the built-in policy", func(c adminCall) error {
		return c.report(c.client.ActivatePolicy(c.Context(), nil, false), "The built-in policy is active. Objects return to the node's scheme.")
	})
	run := f.action("run", "Start a pass now", func(c adminCall) error { return c.runPass(wait) })
	run.Flags().BoolVar(&wait, "wait", false, "wait until the pass ends, and fail if some object could not be placed")
	where := f.action("where BUCKET KEY", "Show where an object is, and where the active policy wants it", func(c adminCall) error {
		versionID, _ := c.Flags().GetString("version-id") // The flag is defined below.
		return c.simulate(dataplane.ILMQuestion{VersionID: versionID})
	})
	where.Flags().String("version-id", "", "`ID` of a version other than the current one")
	return commandGroup(&cobra.Command{Use: "ilm", Short: "Decide where objects are kept as they age"},
		validate, withJSON(ilmSimulateCommand(f)), activate, reset, withJSON(f.action("show", "Print the active policy file", adminCall.showPolicy)),
		ilmStatusCommand(f), run, withJSON(where))
}

func (c adminCall) validatePolicy() error {
	if !wantsJSON(c.Command) {
		_, err := c.reviewPolicy()
		return c.report(err, "%s is valid.", c.args[0])
	}
	text, err := dataplane.ReadILMPolicy(c.args[0])
	if err != nil {
		return err
	}
	review, err := c.client.ValidatePolicy(c.Context(), text)
	if err != nil {
		return err
	}
	review.Errors, review.Warnings = append([]string{}, review.Errors...), append([]string{}, review.Warnings...) // Lists in JSON, not null.
	if err = printPrintableJSON(c.OutOrStdout(), review); err == nil && len(review.Errors) > 0 {
		err = fmt.Errorf("%s has %d error(s)", c.args[0], len(review.Errors))
	}
	return err
}

// reviewPolicy prints what is wrong with the file that the call names, and returns it if it is valid.
func (c adminCall) reviewPolicy() ([]byte, error) {
	text, err := dataplane.ReadILMPolicy(c.args[0])
	if err != nil {
		return nil, err
	}
	review, err := c.client.ValidatePolicy(c.Context(), text)
	for _, line := range review.Warnings {
		c.PrintErrln(printable(c.args[0] + ": warning: " + line))
	}
	for _, line := range review.Errors {
		c.PrintErrln(printable(c.args[0] + ": " + line))
	}
	if len(review.Errors) > 0 {
		return nil, fmt.Errorf("%s has %d error(s)", c.args[0], len(review.Errors))
	}
	return text, err
}

// showPolicy prints the file as it was given, so that it can be saved and edited.
func (c adminCall) showPolicy() error {
	policy, err := c.client.Policy(c.Context())
	switch {
	case err != nil:
		return err
	case wantsJSON(c.Command):
		return printPrintableJSON(c.OutOrStdout(), struct {
			Text        string    `json:"text"`
			ActivatedAt time.Time `json:"activated_at,omitzero"`
			Fault       string    `json:"fault,omitempty"`
		}{string(policy.Text), policy.ActivatedAt, policy.Fault})
	case policy.Fault != "":
		return errors.Join(c.printf("%s", policy.Text), fmt.Errorf("the stored policy cannot be used, so nothing is moved or deleted: %s", policy.Fault))
	case len(policy.Text) == 0:
		return c.printf("# The built-in policy: every object has the node's scheme, and is kept for ever.\n")
	}
	return c.printf("%s", policy.Text)
}

func ilmSimulateCommand(f *adminFlags) *cobra.Command {
	var q dataplane.ILMQuestion
	var given dataplane.ILMSupposition
	var file string
	var ageDays float64
	cmd := f.action("simulate BUCKET KEY", "Show what a policy does with a stored object, or with --size a supposed one", func(c adminCall) (err error) {
		if file != "" {
			if q.Policy, err = dataplane.ReadILMPolicy(file); err != nil {
				return err
			}
		}
		if slices.ContainsFunc([]string{"size", "age-days", "tag", "metadata", "noncurrent", "account-id", "bucket-tag"}, c.Flags().Changed) {
			if !c.Flags().Changed("size") || given.SizeBytes < 0 || q.VersionID != "" || !(ageDays >= 0 && ageDays <= 36_500) {
				return errors.New("a supposed object needs a --size of 0 or more, is 0 to 36500 days old, and has no --version-id")
			}
			q.Suppose, given.AgeSeconds = &given, int64(ageDays*24*time.Hour.Seconds())
		}
		return c.simulate(q)
	})
	flags := cmd.Flags()
	flags.StringVar(&file, "policy", "", "a proposed policy `file` (default: the active one)")
	flags.StringVar(&q.VersionID, "version-id", "", "`ID` of a stored version other than the current one")
	flags.Int64Var(&given.SizeBytes, "size", 0, "suppose an object of so many `bytes`")
	flags.Float64Var(&ageDays, "age-days", 0, "its age in `days`")
	flags.StringToStringVar(&given.Tags, "tag", nil, "its tags, as `name=value`")
	flags.StringToStringVar(&given.Metadata, "metadata", nil, "its user metadata, as `name=value`")
	flags.BoolVar(&given.Noncurrent, "noncurrent", false, "it has been noncurrent for its whole age")
	flags.StringVar(&given.AccountID, "account-id", "", "its tenant's `ID` (default: the bucket's)")
	flags.StringVar(&given.BucketTag, "bucket-tag", "", "`name` of its bucket's policy (default: the bucket's)")
	return cmd
}

func (c adminCall) simulate(q dataplane.ILMQuestion) error {
	q.Bucket, q.Key = c.args[0], c.args[1]
	answer, err := c.client.Simulate(c.Context(), q)
	if err != nil {
		return err
	}
	if wantsJSON(c.Command) {
		return printPrintableJSON(c.OutOrStdout(), answer)
	}
	lines := strings.Split(strings.TrimRight(answer.Text, "\n"), "\n")
	for i := range lines {
		lines[i] = printable(lines[i])
	}
	return c.printf("%s\n", strings.Join(lines, "\n"))
}

func ilmStatusCommand(f *adminFlags) *cobra.Command {
	return listCommand(f, "status", "Show the background work for the drives and for each cloud pool", "FOR\tPASS\tJUDGED\tFAILED\tQUEUED\tMOVED\tDELETED\tLAST ERROR",
		func(c adminCall) ([]dataplane.ILMPass, error) {
			if policy, err := c.client.Policy(c.Context()); err == nil && policy.Fault != "" {
				c.PrintErrln(printable("The stored policy cannot be used, so nothing is moved or deleted: " + policy.Fault))
			}
			return c.client.Passes(c.Context())
		},
		func(p dataplane.ILMPass) []string {
			state := "none yet"
			switch {
			case p.Running:
				state = "running"
			case p.Requested:
				state = "about to begin"
			case !p.EndedAt.IsZero():
				state = "ended " + timeText(p.EndedAt)
			}
			moved := fmt.Sprintf("%d (%s)", p.Moved, sizeText(p.MovedBytes))
			return []string{cmp.Or(p.CloudPool, "(drives)"), state, fmt.Sprint(p.Judged), fmt.Sprint(p.Failed), fmt.Sprint(p.Queued), moved, fmt.Sprint(p.Deleted), p.LastError}
		})
}

func (c adminCall) runPass(wait bool) error {
	if err := c.client.StartPass(c.Context()); err != nil || !wait {
		return c.report(err, "A pass begins now, or after the one that is running.")
	}
	progress := newProgressLine(c.ErrOrStderr())
	defer progress.clear()
	for ; ; time.Sleep(pollInterval) {
		passes, err := c.client.Passes(c.Context())
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(passes, func(p dataplane.ILMPass) bool { return p.Requested || p.Running }); i >= 0 {
			if p := passes[i]; progress.due() {
				progress.show(fmt.Sprintf("Pass for %s: %d objects judged, %d queued", printable(cmp.Or(p.CloudPool, "the drives")), p.Judged, p.Queued))
			}
			continue
		}
		progress.clear()
		if i := slices.IndexFunc(passes, func(p dataplane.ILMPass) bool { return p.Failed > 0 }); i >= 0 {
			return fmt.Errorf("the pass failed for %d object(s), and will be repeated: %s", passes[i].Failed, passes[i].LastError)
		}
		return c.printf("The pass has ended.\n")
	}
}
