package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

// action returns a command that takes exactly the arguments that its use names.
func (f *adminFlags) action(use, short string, command func(adminCall) error) *cobra.Command {
	return &cobra.Command{Use: use, Short: short, RunE: f.run(command), Args: func(cmd *cobra.Command, args []string) error {
		if len(args) != strings.Count(use, " ") || slices.Contains(args, "") {
			return fmt.Errorf("wrong arguments; use: %s", cmd.UseLine())
		}
		return nil
	}}
}

// listCommand prints what fetch returns, as JSON or as a table.
func listCommand[T any](f *adminFlags, use, short, heading string, fetch func(adminCall) ([]T, error), row func(T) []string) *cobra.Command {
	var asJSON bool
	cmd := f.action(use, short, func(c adminCall) error {
		items, err := fetch(c)
		switch {
		case err != nil:
			return err
		case asJSON:
			return printPrintableJSON(c.OutOrStdout(), items)
		}
		lines := []string{heading}
		for _, item := range items {
			cells := row(item)
			for i, cell := range cells {
				cells[i] = printable(cmp.Or(cell, "-"))
			}
			lines = append(lines, strings.Join(cells, "\t"))
		}
		table := tabwriter.NewWriter(c.OutOrStdout(), 0, 0, 2, ' ', 0)
		_, err = fmt.Fprintln(table, strings.Join(lines, "\n"))
		return cmp.Or(err, table.Flush())
	})
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// report returns the error of a call, or else says what the call did.
func (c adminCall) report(err error, format string, args ...any) error {
	if err != nil {
		return err
	}
	return c.printf("%s\n", printable(fmt.Sprintf(format, args...)))
}

// quotaFlag is a size in bytes, and zero for none.
type quotaFlag int64

func (q *quotaFlag) Type() string   { return "size" }
func (q *quotaFlag) String() string { return quotaText(int64(*q)) }

func (q *quotaFlag) Set(text string) error {
	if text == "none" {
		*q = 0
		return nil
	}
	n, err := humanize.ParseBytes(text)
	if err != nil || n == 0 || n > math.MaxInt64 {
		return errors.New("give a size above zero, like 500GB or 2TiB, or none")
	}
	*q = quotaFlag(n)
	return nil
}

func quotaText(quotaBytes int64) string {
	if quotaBytes == 0 {
		return "none"
	}
	return sizeText(quotaBytes)
}

func selectText(allowed bool) string {
	if allowed {
		return "on"
	}
	return "off"
}

type tenantFlags struct {
	quota                      quotaFlag
	allowSelect, allowReplicas bool
}

// given returns the settings whose flags are on the command line.
func (f *tenantFlags) given(cmd *cobra.Command) (s dataplane.TenantSettings) {
	if cmd.Flags().Changed("quota") {
		s.QuotaBytes = new(int64(f.quota))
	}
	if cmd.Flags().Changed("allow-select") {
		s.AllowSelect = &f.allowSelect
	}
	if cmd.Flags().Changed("allow-replicas") {
		s.AllowReplicas = &f.allowReplicas
	}
	return s
}

func (f *tenantFlags) describe(cmd *cobra.Command, tenant string) string {
	var sentences []string
	s := f.given(cmd)
	if s.QuotaBytes != nil {
		sentences = append(sentences, fmt.Sprintf("The quota of %s is %s.", tenant, &f.quota))
	}
	if s.AllowSelect != nil {
		sentences = append(sentences, fmt.Sprintf("S3 Select is %s for %s.", selectText(f.allowSelect), tenant))
	}
	if s.AllowReplicas != nil {
		sentences = append(sentences, fmt.Sprintf("Replicas from other grids are %s for %s.", selectText(f.allowReplicas), tenant))
	}
	return strings.Join(sentences, " ")
}

func adminTenantCommand(f *adminFlags) *cobra.Command {
	var settings tenantFlags
	create := f.action("create TENANT", "Create a tenant", func(c adminCall) error {
		t, err := c.client.CreateTenant(c.Context(), c.args[0], settings.given(c.Command))
		return c.report(err, "Tenant %s has the account ID %s. S3 Select is %s. Give its root a key with: penstock admin key create %[1]s root",
			t.Name, t.AccountID, selectText(t.AllowSelect))
	})
	update := f.action("update TENANT", "Change a tenant's quota, or whether it may use S3 Select or take replicas", func(c adminCall) error {
		return c.report(c.client.UpdateTenant(c.Context(), c.args[0], settings.given(c.Command)), "%s", settings.describe(c.Command, c.args[0]))
	})
	for _, cmd := range []*cobra.Command{create, update} {
		cmd.Flags().Var(&settings.quota, "quota", "the most that the tenant may store, like 500GB or 2TiB, or none")
		cmd.Flags().BoolVar(&settings.allowSelect, "allow-select", false, "let the tenant use S3 Select; --allow-select=false forbids it")
		cmd.Flags().BoolVar(&settings.allowReplicas, "allow-replicas", false, "let other grids write versions into the tenant's buckets")
	}
	update.MarkFlagsOneRequired("quota", "allow-select", "allow-replicas")
	list := listCommand(f, "list", "List the tenants", "NAME\tACCOUNT ID\tBUCKETS\tUSED\tQUOTA\tSELECT",
		func(c adminCall) ([]dataplane.Tenant, error) { return c.client.Tenants(c.Context()) },
		func(t dataplane.Tenant) []string {
			return []string{t.Name, t.AccountID, strconv.Itoa(t.Buckets), sizeText(t.UsedBytes), quotaText(t.QuotaBytes), selectText(t.AllowSelect)}
		})
	remove := f.action("delete TENANT", "Delete a tenant that owns no bucket", func(c adminCall) error {
		return c.report(c.client.DeleteTenant(c.Context(), c.args[0]), "Tenant %s is deleted, with its users, groups and keys.", c.args[0])
	})
	return commandGroup(&cobra.Command{Use: "tenant", Short: "Manage tenants and their settings"}, create, list, update, remove, compliantBucketCommand(f))
}

func compliantBucketCommand(f *adminFlags) *cobra.Command {
	var b dataplane.CompliantBucket
	cmd := f.action("create-compliant-bucket TENANT BUCKET", "Create a legacy compliant bucket, which S3 cannot", func(c adminCall) error {
		b.Name = c.args[1]
		return c.report(c.client.CreateCompliantBucket(c.Context(), c.args[0], b), "Bucket %s keeps each object for %d minutes.", b.Name, b.RetentionMinutes)
	})
	flags := cmd.Flags()
	flags.IntVar(&b.RetentionMinutes, "retention-minutes", 0, "how long after its upload an object cannot be deleted; it can never be shortened")
	flags.BoolVar(&b.LegalHold, "legal-hold", false, "keep all objects until the hold is lifted")
	flags.BoolVar(&b.AutoDelete, "auto-delete", false, "delete objects when their retention ends")
	flags.StringVar(&b.Region, "region", "", "the bucket's `region` (default us-east-1)")
	cmd.MarkFlagsOneRequired("retention-minutes")
	return cmd
}

func adminRegionCommand(f *adminFlags) *cobra.Command {
	return commandGroup(&cobra.Command{Use: "region", Short: "Manage the regions in which buckets can be made"},
		f.action("create REGION", "Define a region", func(c adminCall) error {
			return c.report(c.client.CreateRegion(c.Context(), c.args[0]), "Region %s is defined.", c.args[0])
		}),
		listCommand(f, "list", "List the regions", "NAME",
			func(c adminCall) ([]string, error) { return c.client.Regions(c.Context()) },
			func(name string) []string { return []string{name} }),
		f.action("delete REGION", "Delete a region that has no buckets", func(c adminCall) error {
			return c.report(c.client.DeleteRegion(c.Context(), c.args[0]), "Region %s is deleted.", c.args[0])
		}))
}
