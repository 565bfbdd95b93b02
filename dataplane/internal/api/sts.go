package api

import (
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/s3proto"
	"github.com/penstock/penstock/s3proto/policy"
)

const (
	stsNamespace = "https://sts.amazonaws.com/doc/2011-06-15/"
	// maxSTSFormBytes holds a session policy of which every byte is escaped.
	maxSTSFormBytes                                           = 16 << 10
	minSessionSeconds, usualSessionSeconds, maxSessionSeconds = 15 * 60, 60 * 60, 12 * 60 * 60
)

func invalidSTS(message string) error {
	return &s3proto.Error{Code: "ValidationError", Status: 400, Message: message}
}

// serveSTS authenticates for itself, since the signature of STS covers the
// body. Its errors too have a form of their own.
func (c *call) serveSTS() error {
	err := c.performSTS()
	refusal, ok := errors.AsType[*s3proto.Error](err)
	if !ok {
		return err
	}
	const root = "ErrorResponse"
	c.resp.SetStatus(refusal.Status)
	x := s3proto.NewXML()
	x.RootIn(root, stsNamespace)
	x.Open("Error")
	x.String("Type", "Sender")
	x.String("Code", refusal.Code)
	x.String("Message", refusal.Message)
	x.Close("Error")
	x.Text("RequestId", c.resp.RequestID())
	return c.sendXML(x, root)
}

func (c *call) performSTS() error {
	form, err := c.signedForm()
	if err != nil {
		return err
	}
	switch form.Get("Action") {
	case identityName:
		c.outcome.operation = identityIndex
		return c.sendIdentity()
	case "AssumeRole":
		session, err := c.openSession(form)
		if err != nil {
			return err
		}
		return c.sendSession(&session)
	}
	return s3proto.ErrNotImplemented.WithMessage("The only STS actions are AssumeRole and GetCallerIdentity.")
}

func (c *call) openSession(form url.Values) (session accounts.Session, err error) {
	if c.caller.Temporary { // Or a session could outlive its end, and shed its policy.
		return session, s3proto.ErrAccessDenied.WithMessage("Temporary credentials cannot assume a role.")
	}
	seconds, document := usualSessionSeconds, []byte(nil)
	for name, values := range form {
		if len(values) > 1 {
			return session, invalidSTS("A parameter is repeated.")
		}
		switch name {
		case "Action", "Version", "RoleArn", "RoleSessionName":
		case "ExternalId": // No trust policy can ask for one.
		case "Tags", "TransitiveTagKeys", "PolicyArns", "ProvidedContexts":
			if values[0] != "" { // SDKs send an empty list as its bare name.
				return session, invalidSTS("The parameter " + name + " is a list.")
			}
		case "DurationSeconds":
			if seconds, err = strconv.Atoi(values[0]); err != nil || seconds < minSessionSeconds || seconds > maxSessionSeconds {
				return session, invalidSTS("DurationSeconds must be from 900 to 43200.")
			}
		case "Policy":
			document = []byte(values[0])
			p, err := policy.Parse(document, policy.Session)
			if err == nil {
				err = p.Check("")
			}
			if err != nil {
				return session, &s3proto.Error{Code: "MalformedPolicyDocument", Status: 400, Message: sentence(err.Error())}
			}
		default:
			return session, s3proto.ErrNotImplemented.WithMessagef("The parameter %q is not supported.", name)
		}
	}
	return c.issueSession(form.Get("RoleArn"), document, time.Duration(seconds)*time.Second)
}

// issueSession assumes the group that arn names. Any other ARN selects nothing.
func (c *call) issueSession(arn string, document []byte, lifetime time.Duration) (accounts.Session, error) {
	var role *accounts.Role
	if accountID, group, ok := policy.ParseGroupARN(arn); ok {
		role = &accounts.Role{AccountID: accountID, Group: group, SourceIP: c.sourceIP(), Secure: c.conn.Secure()}
	} else if strings.Contains(arn, ":group/") || strings.Contains(arn, ":federated-group/") {
		return accounts.Session{}, invalidSTS("The ARN of a group is arn:aws:iam::ACCOUNT_ID:group/NAME.")
	}
	session, err := c.Accounts.AssumeRole(c.caller, role, document, lifetime)
	switch {
	case errors.Is(err, accounts.ErrNotTrusted):
		err = s3proto.ErrAccessDenied.WithMessage("The caller's tenant has no such group whose trust policy allows the caller.")
	case errors.Is(err, accounts.ErrInvalid):
		err = invalidSTS(sentence(err.Error()))
	}
	return session, err
}

// signedForm signs the caller in, and returns the parameters of the body and the query.
func (c *call) signedForm() (url.Values, error) {
	credential, err := c.req.Credential()
	if err != nil {
		return nil, err
	}
	if credential.Version != s3proto.SignatureV4 {
		return nil, s3proto.ErrAccessDenied.WithMessage("STS needs a request signed with Signature Version 4.")
	}
	var body []byte
	err = c.signIn(credential.AccessKey, credential.SessionToken, func(secret string) error {
		p, err := c.req.Payload()
		if err != nil {
			return err
		}
		if body, err = p.ReadAll(maxSTSFormBytes, &c.claim); err != nil {
			return err
		}
		return c.req.VerifySTS(secret, body)
	})
	if err != nil {
		return nil, err
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		return nil, invalidSTS("The body is not a URL-encoded form.")
	}
	for name, value := range c.req.Params() {
		if name := string(name); !strings.HasPrefix(name, "X-Amz-") {
			form.Add(name, string(value))
		}
	}
	return form, nil
}

func (c *call) sendSession(session *accounts.Session) error {
	return c.sendSTS("AssumeRole", func(x *s3proto.XML) {
		x.Open("Credentials")
		x.String("AccessKeyId", session.AccessKey)
		x.String("SecretAccessKey", session.SecretKey)
		x.String("SessionToken", session.Token)
		x.Time("Expiration", session.Expires)
		x.Close("Credentials")
	})
}

// sendIdentity names the caller as a policy's Principal would. It needs no permission.
func (c *call) sendIdentity() error {
	name := "user/" + c.caller.User
	if c.caller.Root {
		name = "root"
	}
	return c.sendSTS(identityName, func(x *s3proto.XML) {
		x.String("Arn", "arn:aws:iam::"+c.caller.AccountID+":"+name)
		x.String("UserId", c.caller.UserID)
		x.String("Account", c.caller.AccountID)
	})
}

func (c *call) sendSTS(action string, writeResult func(*s3proto.XML)) error {
	x := s3proto.NewXML()
	x.RootIn(action+"Response", stsNamespace)
	x.Open(action + "Result")
	writeResult(x)
	x.Close(action + "Result")
	x.Open("ResponseMetadata")
	x.Text("RequestId", c.resp.RequestID())
	x.Close("ResponseMetadata")
	return c.sendXML(x, action+"Response")
}
