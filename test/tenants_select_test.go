package test

import "testing"

func TestAdminSetsSelectAndTheQuotaApart(t *testing.T) {
	t.Parallel()
	b := bucket{name: "unused"}.on(t, suite.Start(t, smallServer()))
	b.admin("tenant", "list", "--json").want(0, `"allow_select": true`)
	b.admin("tenant", "update", "default", "--allow-select=false").want(0, "S3 Select is off for default.")
	b.admin("tenant", "list", "--json").want(0, `"allow_select": false`)
	b.admin("tenant", "create", "plain").want(0, "S3 Select is off.")
	b.admin("tenant", "create", "zeta", "--allow-select").want(0, "S3 Select is on.")
	b.admin("tenant", "update", "zeta", "--quota", "1KiB").want(0)
	b.admin("tenant", "list").want(0, "KiB  on")
	b.admin("tenant", "update", "zeta", "--allow-select=false").want(0)
	b.admin("tenant", "list").want(0, "KiB  off")
}
