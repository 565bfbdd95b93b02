package accounts

import (
	"fmt"
	"maps"
	"slices"

	"github.com/penstock/penstock/meta"
)

// EachSealed names every access key and endpoint whose secret is under the store keys. It needs no key.
func EachSealed(store meta.Store, visit func(what string)) error {
	r := &Registry{cfg: Config{Meta: store}}
	return r.scanTenants(func(tenant string, t *tenantRecord) {
		for _, accessKey := range slices.Sorted(maps.Keys(t.Keys)) {
			visit(fmt.Sprintf("access key %s of user %q in tenant %q", accessKey, t.Keys[accessKey].User, tenant))
		}
		for _, urn := range slices.Sorted(maps.Keys(t.Endpoints)) {
			visit(fmt.Sprintf("settings of endpoint %s in tenant %q", urn, tenant))
		}
	})
}
