package console

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
)

const (
	ticketLifetime = 5 * time.Minute
	// maxLinkSeconds is the week that Signature Version 4 allows.
	maxLinkSeconds = 7 * 24 * 60 * 60
)

type link struct {
	URL     string    `json:"url"`
	Expires time.Time `json:"expires"`
}

// ticket stands in for the session's token in the address of one download.
func (c *call) ticket(s *session, expires int64) string {
	mac := hmac.New(sha256.New, []byte(s.ticketKey))
	_, _ = fmt.Fprintf(mac, "%q %q %q %d", c.bucket, c.key, c.version, expires)
	return fmt.Sprintf("%d.%x", expires, mac.Sum(nil))
}

func (c *call) holdsTicket(s *session) bool {
	given := c.param("ticket")
	seconds, _, _ := strings.Cut(given, ".")
	expires, err := strconv.ParseInt(seconds, 10, 64)
	return err == nil && c.cfg.Now().Unix() < expires && hmac.Equal([]byte(given), []byte(c.ticket(s, expires)))
}

// issueTicket tries the object first, so that a refusal shows on the page.
func (c *call) issueTicket() (any, error) {
	if _, err := c.head(); err != nil {
		return nil, err
	}
	expires := c.cfg.Now().Add(ticketLifetime)
	query := url.Values{"bucket": {c.bucket}, "key": {c.key}, "version": {c.version}, "ticket": {c.ticket(c.session, expires.Unix())}}
	return link{apiRoot + "/download?" + query.Encode(), expires}, nil
}

type linkRequest struct {
	Seconds int `json:"seconds"`
	// Endpoint is where the recipient reaches the S3 port. It is signed, and never contacted.
	Endpoint string `json:"endpoint"`
}

// presign only signs. The S3 port authorizes each use of the link.
func (c *call) presign(wanted linkRequest) (any, error) {
	if err := c.checkBucketName(); err != nil {
		return nil, err
	}
	if wanted.Seconds < 1 || wanted.Seconds > maxLinkSeconds {
		return nil, refuse(http.StatusBadRequest, "A link lasts from one second to seven days.")
	}
	if path := "/" + c.key + "/"; strings.Contains(path, "/../") || strings.Contains(path, "/./") {
		return nil, refuse(http.StatusBadRequest, `This key cannot be shared: browsers rewrite the "." or ".." in its link.`)
	}
	u, err := url.Parse(wanted.Endpoint)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RequestURI() != "/" {
		return nil, refuse(http.StatusBadRequest, "The S3 address is a URL without a path, like %s.", c.identity().Endpoint)
	}
	lifetime := time.Duration(wanted.Seconds) * time.Second
	signed, err := s3.NewPresignClient(c.s3).PresignGetObject(c.r.Context(),
		&s3.GetObjectInput{Bucket: &c.bucket, Key: &c.key, VersionId: optional(c.version), ResponseContentDisposition: new(c.attachment())},
		s3.WithPresignExpires(lifetime),
		s3.WithPresignClientFromClientOptions(c.asCaller, func(o *s3.Options) { o.BaseEndpoint = new(u.Scheme + "://" + u.Host) }))
	if err != nil {
		return nil, err
	}
	return link{signed.URL, c.cfg.Now().Add(lifetime)}, nil
}
