package accounts

import (
	"errors"
	"fmt"
)

var (
	// ErrUnknownKey reports an access key that does not exist, or has expired.
	ErrUnknownKey = errors.New("no such access key")
	// ErrInvalidToken reports a session token that was not issued for the access
	// key, or whose user, key or assumed group is gone, or whose user is no longer trusted.
	ErrInvalidToken = errors.New("the session token is not valid")
	// ErrExpiredToken reports a session that has ended.
	ErrExpiredToken = errors.New("the session token has expired")
	// ErrTemporary reports that a session asked for another, with which it could
	// shed its policy.
	ErrTemporary = errors.New("temporary credentials cannot assume a role")
	// ErrNotTrusted reports a group that the caller may not assume, or that does not exist.
	ErrNotTrusted = errors.New("the group does not trust the caller")
	// ErrGroupReplaced reports a session whose group was deleted, and another made under its name.
	ErrGroupReplaced = errors.New("the session's group has been deleted")
	// ErrQuotaExceeded reports that a tenant has no room for the bytes.
	ErrQuotaExceeded = errors.New("the tenant's quota is exceeded")

	// ErrInvalid is the kind of every refusal of a value.
	ErrInvalid = errors.New("invalid value")
	// ErrNotFound is the kind of every refusal that names something missing.
	ErrNotFound = errors.New("not found")
	// ErrConflict is the kind of every refusal because of what already exists.
	ErrConflict = errors.New("conflict")
)

// refusal is of one of the three kinds, with a message of its own.
type refusal struct{ kind, detail error }

func (r refusal) Error() string   { return r.detail.Error() }
func (r refusal) Unwrap() []error { return []error{r.kind, r.detail} }

func refuse(kind error, format string, args ...any) error {
	return refusal{kind, fmt.Errorf(format, args...)}
}
