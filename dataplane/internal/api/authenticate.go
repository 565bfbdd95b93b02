package api

import (
	"errors"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/s3proto"
)

// authenticate sets the caller, if the request is signed.
func (c *call) authenticate() error {
	credential, err := c.req.Credential()
	if err != nil || credential.Version == s3proto.Anonymous {
		return err
	}
	return c.signIn(credential.AccessKey, credential.SessionToken, c.req.Verify)
}

// signIn makes the holder of a key the caller, if verify accepts its secret.
func (c *call) signIn(accessKey, token []byte, verify func(secret string) error) error {
	caller, err := c.Accounts.Lookup(accessKey, token)
	switch {
	case errors.Is(err, accounts.ErrUnknownKey):
		return s3proto.ErrInvalidAccessKeyID
	case errors.Is(err, accounts.ErrInvalidToken):
		return s3proto.ErrInvalidToken
	case errors.Is(err, accounts.ErrExpiredToken):
		return s3proto.ErrExpiredToken
	case errors.Is(err, accounts.ErrGroupReplaced):
		return s3proto.ErrAccessDenied.WithMessage("The group that the session assumed has been deleted. Assume the new one.")
	case err != nil:
		return err
	}
	c.outcome.accessKey = accessKey
	if err := verify(caller.Secret); err != nil {
		return err
	}
	c.caller = caller
	return nil
}
