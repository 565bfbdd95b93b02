package api

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"net/http"

	"github.com/penstock/penstock/dataplane/internal/object"
	"github.com/penstock/penstock/dataplane/internal/sse"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

const algorithmAES256 = "AES256"

var errNoKMS = s3proto.ErrNotImplemented.WithMessage("KMS keys are not supported; use AES256.")

// keyHeaders are the three headers that carry a customer's key.
type keyHeaders struct{ algorithm, key, digest s3proto.Header }

var (
	objectKeyHeaders = keyHeaders{s3proto.HeaderSSECAlgorithm, s3proto.HeaderSSECKey, s3proto.HeaderSSECKeyMD5}
	sourceKeyHeaders = keyHeaders{s3proto.HeaderCopySourceSSECAlgorithm, s3proto.HeaderCopySourceSSECKey, s3proto.HeaderCopySourceSSECKeyMD5}
)

// customerKey returns the key in the given headers, or nil if there is none.
func (c *call) customerKey(h keyHeaders) ([]byte, error) {
	algorithm, text, digest := c.req.Header(h.algorithm), c.req.Header(h.key), c.req.Header(h.digest)
	switch {
	case algorithm == nil && text == nil && digest == nil:
		return nil, nil
	case !c.conn.Secure() && !c.AllowSSECOverHTTP:
		return nil, s3proto.ErrInvalidRequest.WithMessage("A customer-provided key must be sent over HTTPS. Consider this key exposed.")
	case algorithm == nil || text == nil || digest == nil:
		return nil, s3proto.ErrInvalidArgument.WithMessagef("A customer-provided key needs all of %s, %s and %s.", h.algorithm, h.key, h.digest)
	case string(algorithm) != algorithmAES256:
		return nil, s3proto.ErrInvalidEncryptionAlgorithm
	}
	key, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(key) != sse.KeyBytes {
		return nil, s3proto.ErrInvalidArgument.WithMessagef("%s must be 256 bits in base64.", h.key)
	}
	if sum := md5.Sum(key); !bytes.Equal(base64.StdEncoding.AppendEncode(nil, sum[:]), digest) {
		return nil, s3proto.ErrInvalidArgument.WithMessagef("%s does not match the key.", h.digest)
	}
	return key, nil
}

// readKey is customerKey for a request on something that is encrypted already.
func (c *call) readKey() ([]byte, error) {
	if c.req.HasHeader(s3proto.HeaderSSE) {
		return nil, s3proto.ErrInvalidArgument.WithMessagef("%s does not apply to this operation.", s3proto.HeaderSSE)
	}
	return c.customerKey(objectKeyHeaders)
}

// encrypt reads the encryption that a write asks for.
func (c *call) encrypt() (e object.Encrypt, err error) {
	if e.CustomerKey, err = c.customerKey(objectKeyHeaders); err != nil {
		return e, err
	}
	algorithm := c.req.Header(s3proto.HeaderSSE)
	switch e.Managed = algorithm != nil; {
	case e.Managed && e.CustomerKey != nil:
		return e, s3proto.ErrInvalidArgument.WithMessage("A managed key and a customer-provided key exclude each other.")
	case bytes.HasPrefix(algorithm, []byte("aws:kms")):
		return e, errNoKMS
	case c.req.HasHeader(s3proto.HeaderSSEKMSKeyID) || c.req.HasHeader(s3proto.HeaderSSEContext):
		return e, s3proto.ErrInvalidArgument.WithMessage("A KMS key or context needs the algorithm aws:kms, which is not supported.")
	case e.Managed && string(algorithm) != algorithmAES256:
		return e, s3proto.ErrInvalidEncryptionAlgorithm
	}
	return e, nil
}

func (c *call) writeEncryption(mode meta.EncryptionMode) {
	switch digest := c.req.Header(objectKeyHeaders.digest); {
	case mode == meta.EncryptedByStore:
		c.resp.Header(s3proto.HeaderSSE.String(), algorithmAES256)
	case mode == meta.EncryptedByCustomer && digest != nil:
		c.resp.Header(objectKeyHeaders.algorithm.String(), algorithmAES256)
		c.resp.HeaderBytes(objectKeyHeaders.digest.String(), digest)
	}
}

func (c *call) putBucketEncryption() error {
	var config struct {
		XMLName xml.Name `xml:"ServerSideEncryptionConfiguration"`
		Rules   []struct {
			Algorithm string   `xml:"ApplyServerSideEncryptionByDefault>SSEAlgorithm"`
			KeyID     string   `xml:"ApplyServerSideEncryptionByDefault>KMSMasterKeyID"`
			Blocked   []string `xml:"BlockedEncryptionTypes>EncryptionType"`
			// BucketKeyEnabled concerns KMS alone, but clients send it with AES256 too.
			BucketKeyEnabled bool
		} `xml:"Rule"`
	}
	if err := c.decodeConfiguration(&config); err != nil {
		return err
	}
	if len(config.Rules) != 1 {
		return s3proto.ErrMalformedXML.WithMessage("The configuration needs exactly one Rule.")
	}
	switch rule := config.Rules[0]; {
	case rule.Algorithm == "aws:kms" || rule.Algorithm == "aws:kms:dsse":
		return errNoKMS
	case rule.Algorithm != algorithmAES256:
		return s3proto.ErrMalformedXML.WithMessage("SSEAlgorithm must be AES256.")
	case rule.KeyID != "":
		return s3proto.ErrInvalidArgument.WithMessage("KMSMasterKeyID does not apply to AES256.")
	case len(rule.Blocked) > 1 || len(rule.Blocked) == 1 && rule.Blocked[0] != "NONE":
		return s3proto.ErrNotImplemented.WithMessage("BlockedEncryptionTypes is not supported.")
	}
	return c.Objects.UpdateSettings(c.bucket, func(s *meta.Settings) error { s.Encrypt = true; return nil })
}

func (c *call) getBucketEncryption() error {
	if !c.bucket.Encrypt {
		return s3proto.ErrServerSideEncryptionConfigurationNotFound
	}
	const root = "ServerSideEncryptionConfiguration"
	x := newDocument(root)
	x.Raw("<Rule><ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule>")
	return c.sendXML(x, root)
}

func (c *call) deleteBucketEncryption() error {
	c.resp.SetStatus(http.StatusNoContent)
	return c.Objects.UpdateSettings(c.bucket, func(s *meta.Settings) error { s.Encrypt = false; return nil })
}
