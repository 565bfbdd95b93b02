// Package history keeps a store from acting on metadata that is not its newest.
//
// Data that no record names looks like garbage. That is true only if the
// metadata has every commit that was ever acknowledged, which a restore, a
// snapshot or a failover can end without any error. Four guards deal with that:
//
//   - The mark (mark.go, line.go). Each node numbers its progress in the
//     metadata, and notes the latest number on its drives. A drive with a mark
//     that the metadata lacks proves that the metadata is out of date.
//   - The hold (guard.go). While that is so, nothing is written or freed.
//   - The barrier (permit.go). Bytes are destroyed only with a Permit, which
//     takes a commit that has returned.
//   - The quarantine (quarantine.go). What no commit is known to have freed is
//     kept for a day.
//
// The package knows drives and the metadata store, but no extents or objects.
package history
