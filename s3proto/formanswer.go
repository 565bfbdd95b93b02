package s3proto

import (
	"bytes"
	"cmp"
	"net/http"
	"net/url"
	"strings"
)

// Answer turns the response to the form's successful PutObject into the one that the form asks
// for. Secure says whether the client came by HTTPS.
func (f *Form) Answer(w *Response, secure bool) error {
	_, rest, _ := bytes.Cut(append([]byte("\n"), w.headers...), []byte("\nETag: "))
	etag, _, _ := cut(rest, '\r')
	if target := f.redirect(etag); target != "" {
		w.SetStatus(http.StatusSeeOther)
		w.Header("Location", target)
		return nil
	}
	location := f.objectURL(secure)
	w.HeaderBytes("Location", location)
	switch f.fields["success_action_status"] {
	case "200":
	case "201":
		w.SetStatus(http.StatusCreated)
		x := NewXML()
		x.Root("PostResponse")
		x.Text("Location", location)
		x.Text("Bucket", f.req.Bucket)
		x.Text("Key", f.req.Key)
		x.Text("ETag", etag)
		x.Close("PostResponse")
		return w.SendXML(x)
	default:
		w.SetStatus(http.StatusNoContent)
	}
	return nil
}

// redirect returns "" if the form names no usable URL, which S3 treats as naming none.
func (f *Form) redirect(etag []byte) string {
	u, err := url.Parse(cmp.Or(f.fields["success_action_redirect"], f.fields["redirect"]))
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return ""
	}
	query := appendEscaped([]byte(u.RawQuery+"&bucket="), f.req.Bucket, unreservedBytes)
	query = appendEscaped(append(query, "&key="...), f.req.Key, unreservedBytes)
	query = appendEscaped(append(query, "&etag="...), etag, unreservedBytes)
	u.RawQuery = strings.TrimPrefix(string(query), "&")
	return u.String()
}

func (f *Form) objectURL(secure bool) []byte {
	b := []byte("http://")
	if secure {
		b = []byte("https://")
	}
	b = append(append(b, f.req.Host...), '/')
	if !f.req.VirtualHosted {
		b = append(append(b, f.req.Bucket...), '/')
	}
	return appendEscaped(b, f.req.Key, unreservedBytes)
}
