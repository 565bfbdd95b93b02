package admin

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	// callTimeout outlasts a change of the roster that waits for drives that hang.
	callTimeout    = time.Minute
	maxAnswerBytes = 16 << 20
)

// Client calls one node's admin API. It is not safe for concurrent use. The
// text in its answers and errors is the server's, and may hold any character.
type Client struct {
	endpoint, accessKey, secretKey string
	challenge                      string
	http                           http.Client
}

// NewClient returns a client for an http or https URL. tlsConfig may be nil.
func NewClient(endpoint, accessKey, secretKey string, tlsConfig *tls.Config) (*Client, error) {
	u, err := url.Parse(endpoint)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || strings.Trim(u.RequestURI(), "/") != "" {
		return nil, errors.New("the endpoint must be a URL without a user or a path, like http://127.0.0.1:9001")
	}
	return &Client{endpoint: u.Scheme + "://" + u.Host, accessKey: accessKey, secretKey: secretKey, http: http.Client{
		Transport: &http.Transport{TLSClientConfig: tlsConfig, IdleConnTimeout: 30 * time.Second}, Timeout: callTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Status returns the node's state.
func (c *Client) Status(ctx context.Context) (status Status, err error) {
	err = c.do(ctx, http.MethodGet, "/status", nil, &status)
	return status, err
}

// StartScrub has a scrub begin now, or after the one that is running.
func (c *Client) StartScrub(ctx context.Context) (status Status, err error) {
	err = c.do(ctx, http.MethodPost, "/scrub", nil, &status)
	return status, err
}

// AddDrive makes a folder, given as an absolute path on the server, a drive.
func (c *Client) AddDrive(ctx context.Context, dir string) (status Status, err error) {
	err = c.do(ctx, http.MethodPost, "/drives", addDriveRequest{dir}, &status)
	return status, err
}

// SetDraining starts or stops moving all data off the drive with this ID.
func (c *Client) SetDraining(ctx context.Context, id string, draining bool) (status Status, err error) {
	method := http.MethodDelete
	if draining {
		method = http.MethodPut
	}
	err = c.do(ctx, method, "/drives/"+url.PathEscape(id)+"/drain", nil, &status)
	return status, err
}

func (c *Client) do(ctx context.Context, method, path string, request, answer any) (err error) {
	signed := call{method: method, target: root + path}
	if request != nil {
		if signed.body, err = json.Marshal(request); err != nil {
			return err
		}
	}
	known := c.challenge
	status, body, err := c.send(ctx, signed)
	if err == nil && c.challenge != known {
		status, body, err = c.send(ctx, signed)
	}
	if err != nil {
		return err
	}
	// Only the admin API sets a challenge, so without one this is something else.
	refused := &refusal{status: status}
	switch {
	case c.challenge == "":
	case status == http.StatusOK && json.Unmarshal(body, answer) == nil:
		return nil
	case json.Unmarshal(body, refused) == nil && refused.Message != "":
		return refused
	}
	return fmt.Errorf("%s answers %d, and not as an admin port does; check the endpoint's port, and whether it needs https", c.endpoint, status)
}

func (c *Client) sign(ctx context.Context, signed call) (*http.Request, error) {
	request, err := http.NewRequestWithContext(ctx, signed.method, c.endpoint+signed.target, bytes.NewReader(signed.body))
	if err != nil {
		return nil, err
	}
	fresh := claim{accessKey: c.accessKey, challenge: c.challenge, nonce: rand.Text(), unixSeconds: time.Now().Unix()}
	request.Header.Set("Authorization", fresh.authorization(c.secretKey, signed))
	request.Header.Set("Content-Type", "application/json")
	return request, nil
}

// send signs and sends a call once, and takes up the challenge of a refusal.
func (c *Client) send(ctx context.Context, signed call) (status int, body []byte, err error) {
	request, err := c.sign(ctx, signed)
	if err != nil {
		return 0, nil, err
	}
	response, err := c.http.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	if challenge, ok := strings.CutPrefix(response.Header.Get("WWW-Authenticate"), challengePrefix); ok && response.StatusCode == http.StatusUnauthorized {
		c.challenge = challenge
	}
	body, err = io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	return response.StatusCode, body, err
}
