package api

import "github.com/penstock/penstock/s3proto"

// postObject takes an upload from a browser's form. Once the form is
// authenticated it is a PutObject in every respect but the answer.
func (c *call) postObject() error {
	form, err := c.req.ReadForm()
	if err != nil {
		return err
	}
	credential, err := form.Credential()
	if err == nil && credential.Version != s3proto.Anonymous {
		err = c.signIn(credential.AccessKey, credential.SessionToken, form.Verify)
	}
	if err != nil {
		return err
	}
	if err := form.BecomePut(); err != nil {
		return err
	}
	c.op, c.posted = c.operations[c.req.Route], true
	if err := c.perform(); err != nil {
		return err
	}
	if form.Answer(c.resp, c.conn.Secure()) != nil {
		return errClientGone
	}
	return nil
}
