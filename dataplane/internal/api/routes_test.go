package api

import (
	"bytes"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"mime/multipart"
	"net/http"
	"time"

	"github.com/penstock/penstock/dataplane/internal/accounts"
	"github.com/penstock/penstock/meta"
	"github.com/penstock/penstock/s3proto"
)

// This file has every route by which an object can be written or read, for guards_test.go.

// traitsOf is what a route is asked to give an object.
type traitsOf struct {
	red, retained, held, managed, customer bool
}

const payload = "a,b\n"

func base64MD5(text string) string {
	sum := md5.Sum([]byte(text))
	return base64.StdEncoding.EncodeToString(sum[:])
}

// customerKey returns the SSE-C headers of an object, or with "Copy-Source-" of a source.
func customerKey(of string) []string {
	const key, name = "0123456789abcdef0123456789abcdef", "Server-Side-Encryption-Customer-"
	return []string{
		"X-Amz-" + of + name + "Algorithm", "AES256", "X-Amz-" + of + name + "Key-Md5", base64MD5(key),
		"X-Amz-" + of + name + "Key", base64.StdEncoding.EncodeToString([]byte(key)),
	}
}

func inTenDays() time.Time { return time.Now().UTC().Add(10*24*time.Hour - time.Hour) }

func (o traitsOf) key() []string {
	if o.customer {
		return customerKey("")
	}
	return nil
}

func (o traitsOf) headers() []string {
	h := o.key()
	if o.red {
		h = append(h, "X-Amz-Tagging", "colour=red")
	}
	if o.retained {
		h = append(h, "X-Amz-Object-Lock-Mode", "GOVERNANCE", "X-Amz-Object-Lock-Retain-Until-Date", inTenDays().Format(time.RFC3339))
	}
	if o.held {
		h = append(h, "X-Amz-Object-Lock-Legal-Hold", "ON")
	}
	if o.managed {
		h = append(h, "X-Amz-Server-Side-Encryption", "AES256")
	}
	return h
}

// newVault adds the bucket /vault, with object lock, and a bucket of sources that anyone can read.
func newVault(w *tenants) *tenants {
	w.check(w.Accounts.UpdateTenant("acme", accounts.TenantSettings{AllowReplicas: new(true), QuotaBytes: new(int64)}))
	w.root.do("PUT", "/vault", "", "X-Amz-Bucket-Object-Lock-Enabled", "true").want(200, "")
	w.root.do("PUT", "/files/plain", payload).want(200, "")
	w.root.do("PUT", "/files/red", payload, "X-Amz-Tagging", "colour=red").want(200, "")
	w.root.do("PUT", "/files/sealed", payload, customerKey("")...).want(200, "")
	w.setPolicy("files", toAll("Allow", `"Action":"s3:Get*"`))
	return w
}

// writeRoute is one way to write a key of /vault.
type writeRoute struct {
	name string
	// operations are the rows of the table that it goes through.
	operations []string
	// amends says that it changes a version that exists, and carries what it can give one.
	amends  bool
	carries func(traitsOf) bool
	// prepare runs before there is a policy. Its result makes the attempt.
	prepare func(w *tenants, key string, o traitsOf) func() answer
}

func (v visitor) postForm(bucket, key, data string, fields ...string) answer {
	var body bytes.Buffer
	form := multipart.NewWriter(&body)
	fields = append(fields, "key", key, "success_action_status", "200", "Content-MD5", base64MD5(data), "file", data)
	for i := 0; i < len(fields); i += 2 {
		v.r.check(form.WriteField(fields[i], fields[i+1]))
	}
	v.r.check(form.Close())
	return v.r.read(v.r.client.Post("http://"+v.r.address+"/"+bucket, form.FormDataContentType(), &body))
}

func completion(etag string) string {
	return "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>" + etag + "</ETag></Part></CompleteMultipartUpload>"
}

// uploadInParts returns the first refusal, or else what completes the upload.
func (v visitor) uploadInParts(key string, o traitsOf, copied bool) (complete func() answer) {
	begun := v.do("POST", "/vault/"+key+"?uploads", "", o.headers()...)
	if begun.status != 200 {
		return func() answer { return begun }
	}
	upload, body, headers := "/vault/"+key+"?uploadId="+begun.element("UploadId"), payload, o.key()
	if copied {
		body, headers = "", append(headers, "X-Amz-Copy-Source", "/files/plain")
	}
	part := v.do("PUT", upload+"&partNumber=1", body, headers...)
	if part.status != 200 {
		return func() answer { return part }
	}
	return func() answer { return v.do("POST", upload, completion(part.etag())) }
}

func (a answer) etag() string {
	if etag := a.header.Get("ETag"); etag != "" {
		return etag
	}
	return a.element("ETag")
}

// replicate sends a version as another grid does. Without data it is a delete marker.
func (v visitor) replicate(key, data string, sequence, revision uint64, o traitsOf) answer {
	version := meta.Object{Sequence: sequence, Replication: meta.Replication{Revision: revision}}
	version.Summary = meta.Summary{SizeBytes: int64(len(data)), ETag: meta.ETag{MD5: md5.Sum([]byte(data))}, Versioned: true, DeleteMarker: data == ""}
	if o.red {
		version.Tags = version.Tags.Add([]byte("colour"), []byte("red"))
	}
	if o.retained {
		version.Lock.Retention = meta.Retention{Mode: meta.Governance, UntilMillis: inTenDays().UnixMilli()}
	}
	if o.held {
		version.Lock.Hold = meta.HoldOn
	}
	text, err := json.Marshal(map[string]any{"record": version.Append(nil), "has_data": data != "", "encrypt": o.managed})
	v.r.check(err)
	body := append(append(binary.BigEndian.AppendUint32(nil, uint32(len(text))), text...), data...)
	return v.do("POST", fmt.Sprintf("/vault/%s?%s=%x", key, s3proto.ParamGridReplica, sha256.Sum256(text)), string(body))
}

func nextSequence() uint64 { return uint64(time.Now().Add(time.Hour).UnixNano()) }

func writeRoutes() []writeRoute {
	anything := func(traitsOf) bool { return true }
	direct := func(name string, operations []string, attempt func(v visitor, key string, o traitsOf) answer) writeRoute {
		return writeRoute{name, operations, false, anything, func(w *tenants, key string, o traitsOf) func() answer {
			return func() answer { return attempt(w.anonymous, key, o) }
		}}
	}
	copyFrom := func(v visitor, source, key string, o traitsOf, more ...string) answer {
		return v.do("PUT", "/vault/"+key, "", append(append(o.headers(), "X-Amz-Copy-Source", source), more...)...)
	}
	subresource := func(operation, query string, only traitsOf, body string) writeRoute {
		return writeRoute{operation, []string{operation}, true, func(o traitsOf) bool { return o == only }, func(w *tenants, key string, _ traitsOf) func() answer {
			w.root.do("PUT", "/vault/"+key, payload).want(200, "")
			return func() answer { return w.anonymous.do("PUT", "/vault/"+key+query, body) }
		}}
	}
	replica := direct("replica", []string{"PutReplica"}, func(v visitor, key string, o traitsOf) answer {
		return v.replicate(key, payload, nextSequence(), 1, o)
	})
	replica.carries = func(o traitsOf) bool { return !o.customer }
	return []writeRoute{
		direct("put", []string{"PutObject"}, func(v visitor, key string, o traitsOf) answer {
			return v.do("PUT", "/vault/"+key, payload, o.headers()...)
		}),
		direct("put with a source's key", nil, func(v visitor, key string, o traitsOf) answer {
			return v.do("PUT", "/vault/"+key, payload, append(o.headers(), customerKey("Copy-Source-")...)...)
		}),
		direct("form", []string{"PostObject"}, func(v visitor, key string, o traitsOf) answer {
			return v.postForm("vault", key, payload, o.headers()...)
		}),
		direct("copy with new tags", []string{"CopyObject"}, func(v visitor, key string, o traitsOf) answer {
			return copyFrom(v, "/files/red", key, o, "X-Amz-Tagging-Directive", "REPLACE")
		}),
		direct("copy of an SSE-C object", nil, func(v visitor, key string, o traitsOf) answer {
			return copyFrom(v, "/files/sealed", key, o, append(customerKey("Copy-Source-"), "X-Amz-Tagging-Directive", "REPLACE")...)
		}),
		direct("copy with its source's tags", nil, func(v visitor, key string, o traitsOf) answer {
			source := map[bool]string{true: "/files/red", false: "/files/plain"}[o.red]
			o.red = !o.red // The header is without effect here, so let it say the opposite.
			return copyFrom(v, source, key, o)
		}),
		direct("parts", []string{"CreateMultipartUpload", "UploadPart"}, func(v visitor, key string, o traitsOf) answer {
			return v.uploadInParts(key, o, false)()
		}),
		direct("copied parts", []string{"UploadPartCopy"}, func(v visitor, key string, o traitsOf) answer {
			return v.uploadInParts(key, o, true)()
		}),
		{"completion of an earlier upload", []string{"CompleteMultipartUpload"}, false, anything, func(w *tenants, key string, o traitsOf) func() answer {
			return w.root.uploadInParts(key, o, false)
		}},
		replica,
		{"revised replica", nil, true, func(o traitsOf) bool { return o.red || o.retained || o.held }, func(w *tenants, key string, o traitsOf) func() answer {
			sequence := nextSequence()
			w.root.replicate(key, payload, sequence, 1, traitsOf{}).want(200, "")
			return func() answer { return w.anonymous.replicate(key, payload, sequence, 2, o) }
		}},
		subresource("PutObjectTagging", "?tagging", traitsOf{red: true}, tagging("red")),
		subresource("PutObjectLegalHold", "?legal-hold", traitsOf{held: true}, "<LegalHold><Status>ON</Status></LegalHold>"),
		subresource("PutObjectRetention", "?retention", traitsOf{retained: true},
			"<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>"+inTenDays().Format(time.RFC3339)+"</RetainUntilDate></Retention>"),
	}
}

const selectAll = `<SelectObjectContentRequest><Expression>SELECT * FROM S3Object</Expression><ExpressionType>SQL</ExpressionType>
	<InputSerialization><CSV/></InputSerialization><OutputSerialization><CSV/></OutputSerialization></SelectObjectContentRequest>`

// readRoutes are the ways to learn what is in an object, by their operations. The
// path may end in a version's ID. Copies go to /files.
func readRoutes() map[string]func(v visitor, path string, o traitsOf) answer {
	with := func(path, query string) string {
		if bytes.ContainsRune([]byte(path), '?') {
			return path + "&" + query
		}
		return path + "?" + query
	}
	source := func(path string, o traitsOf) []string {
		if o.customer {
			return append(customerKey("Copy-Source-"), "X-Amz-Copy-Source", path)
		}
		return []string{"X-Amz-Copy-Source", path}
	}
	return map[string]func(visitor, string, traitsOf) answer{
		"GetObject":  func(v visitor, path string, o traitsOf) answer { return v.do(http.MethodGet, path, "", o.key()...) },
		"HeadObject": func(v visitor, path string, o traitsOf) answer { return v.do(http.MethodHead, path, "", o.key()...) },
		"GetObjectAttributes": func(v visitor, path string, o traitsOf) answer {
			return v.do("GET", with(path, "attributes"), "", append(o.key(), "X-Amz-Object-Attributes", "ETag")...)
		},
		"SelectObjectContent": func(v visitor, path string, o traitsOf) answer {
			return v.do("POST", with(path, "select&select-type=2"), selectAll, o.key()...)
		},
		"CopyObject": func(v visitor, path string, o traitsOf) answer {
			return v.do("PUT", "/files/copy", "", source(path, o)...)
		},
		"UploadPartCopy": func(v visitor, path string, o traitsOf) answer {
			id := v.do("POST", "/files/copy?uploads", "").element("UploadId")
			return v.do("PUT", "/files/copy?partNumber=1&uploadId="+id, "", source(path, o)...)
		},
	}
}
