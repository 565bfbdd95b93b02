package counterpart

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
)

var authorization = regexp.MustCompile(`^AWS4-HMAC-SHA256 Credential=([^,]+), ?SignedHeaders=([^,]+), ?Signature=([0-9a-f]{64})$`)

// checkSigV4 shares no code with the SDK or with Penstock, so that it can disagree with them.
func checkSigV4(r *http.Request, body []byte, service string) error {
	match := authorization.FindStringSubmatch(r.Header.Get("Authorization"))
	if match == nil {
		return errors.New("the Authorization header is missing or malformed")
	}
	stamp := r.Header.Get("X-Amz-Date")
	if at, err := time.Parse("20060102T150405Z", stamp); err != nil || time.Since(at).Abs() > 15*time.Minute {
		return errors.New("the date is missing or too far off")
	}
	scope := stamp[:8] + "/" + Region + "/" + service + "/aws4_request"
	if match[1] != AccessKey+"/"+scope {
		return errors.New("the access key is unknown or the scope is wrong")
	}
	canonical, err := canonicalRequest(r, body, service, strings.Split(match[2], ";"))
	if err != nil {
		return err
	}
	key := []byte("AWS4" + SecretKey)
	toSign := fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", stamp, scope, sha256.Sum256([]byte(canonical)))
	for _, part := range append(strings.Split(scope, "/"), toSign) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(part))
		key = mac.Sum(nil)
	}
	if fmt.Sprintf("%x", key) != match[3] {
		return errors.New("the signature does not match")
	}
	return nil
}

func canonicalRequest(r *http.Request, body []byte, service string, signed []string) (string, error) {
	// Every service but S3 encodes the path a second time.
	path, payload := r.URL.EscapedPath(), fmt.Sprintf("%x", sha256.Sum256(body))
	if service == "s3" {
		path = r.URL.Path
		declared := r.Header.Get("X-Amz-Content-Sha256")
		if declared != payload && declared != "UNSIGNED-PAYLOAD" {
			return "", errors.New("x-amz-content-sha256 does not match the body")
		}
		payload = declared
	}
	for name := range r.Header {
		if name = strings.ToLower(name); strings.HasPrefix(name, "x-amz-") && !slices.Contains(signed, name) {
			return "", fmt.Errorf("%s is not signed", name)
		}
	}
	if !slices.Contains(signed, "host") {
		return "", errors.New("host is not signed")
	}
	var headers strings.Builder
	for _, name := range signed {
		value := strings.Join(r.Header.Values(name), ",")
		if name == "host" {
			value = r.Host
		}
		fmt.Fprintf(&headers, "%s:%s\n", name, strings.Join(strings.Fields(value), " "))
	}
	path = strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(cmp.Or(path, "/")))
	query := strings.ReplaceAll(r.URL.Query().Encode(), "+", "%20")
	return strings.Join([]string{r.Method, path, query, headers.String(), strings.Join(signed, ";"), payload}, "\n"), nil
}
