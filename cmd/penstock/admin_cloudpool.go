package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/penstock/penstock/dataplane"
)

func adminCloudPoolCommand(f *adminFlags) *cobra.Command {
	set := func(update bool) func(adminCall) error {
		return func(c adminCall) error {
			config, err := dataplane.ReadCloudPool(c.args[1])
			if err != nil {
				return err
			}
			return c.report(c.client.SetCloudPool(c.Context(), c.args[0], config, update), "Cloud pool %s passed its test, and is saved.", c.args[0])
		}
	}
	create := f.action("create NAME FILE", "Test and add the pool that a JSON file describes", set(false))
	create.Example = `  echo '{"provider": "s3", "uri": "http://127.0.0.1:9100", "bucket": "cold", "access_key": "A", "secret_key": "S"}' |
    penstock admin cloud-pool create archive /dev/stdin`
	update := f.action("update NAME FILE", "Test and replace a pool's settings", set(true))
	list := listCommand(f, "list", "List the pools, and how much each holds", "NAME\tPROVIDER\tURI\tBUCKET\tEXTENTS\tLOOSE\tFAULT",
		func(c adminCall) ([]dataplane.CloudPool, error) { return c.client.CloudPools(c.Context()) },
		func(p dataplane.CloudPool) []string {
			return []string{p.Name, p.Provider, p.URI, p.Bucket, fmt.Sprint(p.Extents), fmt.Sprint(p.Loose), p.Fault}
		})
	remove := f.action("delete NAME", "Delete a pool that holds nothing, and that the policy does not name", func(c adminCall) error {
		return c.report(c.client.DeleteCloudPool(c.Context(), c.args[0]), "Cloud pool %s is deleted.", c.args[0])
	})
	return commandGroup(&cobra.Command{Use: "cloud-pool", Short: "Manage Cloud Storage Pools on S3 and Azure"}, create, update, list, remove)
}
