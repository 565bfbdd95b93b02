package accounts

import (
	"slices"

	"github.com/penstock/penstock/meta"
)

// AdmitBucket says why a bucket cannot be made for a tenant in a region, or
// returns "". What it reads becomes a condition of tx. An empty accountID
// matches any tenant of the name.
func AdmitBucket(tx *meta.Txn, tenant, accountID, region string) (objection string, err error) {
	t, err := getter(tx.Get).tenant(tenant)
	if err != nil {
		return "", err
	}
	if t == nil || accountID != "" && accountID != t.AccountID {
		return "the tenant has been deleted", nil
	}
	if region == DefaultRegion {
		return "", nil
	}
	var catalog catalogRecord
	if _, err := getter(tx.Get).record(catalogKey(), &catalog); err != nil {
		return "", err
	}
	if !slices.Contains(catalog.Regions, region) {
		return "the region has been deleted", nil
	}
	catalog.RegionalBuckets++
	record, err := encode(catalog)
	if err == nil {
		tx.Put(catalogKey(), record)
	}
	return "", err
}
