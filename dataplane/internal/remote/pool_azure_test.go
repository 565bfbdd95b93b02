//go:build platform

package remote

import (
	"strings"
	"testing"
	"time"

	"github.com/penstock/penstock/dataplane/internal/cloud"
	"github.com/penstock/penstock/test/counterpart"
)

func TestAzurePool(t *testing.T) {
	c := counterpart.NewAzurite(t, "pool")
	config := PoolConfig{Provider: "azure", URI: c.URI, Bucket: "pool", AccessKey: c.Account, SecretKey: c.Key}
	t.Run("stores and reads ranges", func(t *testing.T) { checkStores(t, config) })
	t.Run("restores for some days", func(t *testing.T) {
		pool, ctx, now := must(NewPool(config)), t.Context(), time.Now().UTC().Truncate(time.Second)
		pool.(*azurePool).now = func() time.Time { return now }
		wantError(t, pool.Put(ctx, "o", strings.NewReader("data"), 4), nil)
		wantState(t, pool, cloud.Readable)
		c.ArchiveAll(t)
		wantState(t, pool, cloud.Archived)
		for _, days := range []int{1, 3} {
			wantError(t, pool.Restore(ctx, "o", days, "Standard"), nil)
			if got := wantState(t, pool, cloud.Restored); !got.Expires.Equal(now.AddDate(0, 0, days)) {
				t.Fatalf("%d days end at %v", days, got.Expires)
			}
		}
		now = now.AddDate(0, 0, 3)
		wantState(t, pool, cloud.Archived)
	})
	t.Run("writes to the tier asked for", func(t *testing.T) {
		config := config
		config.StorageClass = "Cool"
		wantError(t, must(NewPool(config)).Put(t.Context(), "cool", strings.NewReader("data"), 4), nil)
		if got := c.Tiers(t)["cool"]; got != "Cool" {
			t.Fatalf("the tier is %q", got)
		}
	})
	t.Run("faults are unavailable", func(t *testing.T) { checkUnavailable(t, config, &c.Switch) })
}
