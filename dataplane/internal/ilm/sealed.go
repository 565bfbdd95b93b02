package ilm

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/penstock/penstock/meta"
)

// EachSealed names every cloud pool, since their settings are under the store keys. It needs no key.
func EachSealed(store meta.Store, visit func(what string)) error {
	var r record
	stored, err := store.Get(nil, meta.NodeKey(recordName))
	if errors.Is(err, meta.ErrNotFound) {
		return nil
	}
	if err == nil {
		err = json.Unmarshal(stored, &r)
	}
	for _, name := range slices.Sorted(maps.Keys(r.Pools)) {
		visit(fmt.Sprintf("settings of cloud pool %q", name))
	}
	return err
}
