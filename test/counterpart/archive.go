package counterpart

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"encoding/xml"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// Archive is one S3 bucket with Glacier's states, which change only when the test says so.
// It serves HeadBucket and Put, Get, Head, Delete and RestoreObject, to requests signed
// with AccessKey for Region.
//
// It follows "Restoring an archived object" in the Amazon S3 User Guide, and the comment on
// RestoreObject in the AWS SDK for Go. Those give no codes for a restore with the wrong Days,
// tier or storage class. The ones for Days are as users of s3cmd and the Ruby SDK report them.
type Archive struct {
	*Server
	bucket string

	mu      sync.Mutex
	objects map[string]*ArchiveObject
}

// ArchiveObject is an object of an Archive.
type ArchiveObject struct {
	// Data is shared, and never changes.
	Data         []byte
	StorageClass string
	// ArchiveStatus is ARCHIVE_ACCESS or DEEP_ARCHIVE_ACCESS while INTELLIGENT_TIERING has archived the object.
	ArchiveStatus string
	Restoring     bool
	// Expires is the end of a finished restore, or zero.
	Expires time.Time
	// Days and Tier are those of the last restore that was accepted.
	Days int
	Tier string
}

func (o *ArchiveObject) cold() bool {
	return o.StorageClass == "GLACIER" || o.StorageClass == "DEEP_ARCHIVE" || o.ArchiveStatus != ""
}

// startDays rounds up to midnight UTC, as S3 does.
func (o *ArchiveObject) startDays() {
	o.Restoring, o.Expires = false, time.Now().UTC().Truncate(24*time.Hour).AddDate(0, 0, o.Days+1)
}

// NewArchive starts an archive with an empty bucket. It knows the option TLS.
func NewArchive(t testing.TB, bucket string, options ...Option) *Archive {
	a := &Archive{bucket: bucket, objects: map[string]*ArchiveObject{}}
	a.Server = Serve(t, a.serve, options...)
	return a
}

// Objects returns the objects as they are now, by key.
func (a *Archive) Objects() map[string]ArchiveObject {
	a.mu.Lock()
	defer a.mu.Unlock()
	objects := map[string]ArchiveObject{}
	for key, object := range a.objects {
		objects[key] = *object
	}
	return objects
}

// Transition moves objects to a storage class such as GLACIER or DEEP_ARCHIVE, as a
// lifecycle rule would, or to an ArchiveStatus. Here and below, no keys means all objects.
func (a *Archive) Transition(storageClass string, keys ...string) {
	a.change(keys, func(o *ArchiveObject) {
		*o = ArchiveObject{Data: o.Data, StorageClass: storageClass}
		if strings.HasSuffix(storageClass, "ARCHIVE_ACCESS") {
			o.StorageClass, o.ArchiveStatus = "INTELLIGENT_TIERING", storageClass
		}
	})
}

// FinishRestore completes the restores that are under way.
func (a *Archive) FinishRestore(keys ...string) {
	a.change(keys, func(o *ArchiveObject) {
		if o.Restoring && o.ArchiveStatus != "" {
			// There is no copy to expire: the object itself moves back.
			o.Restoring, o.ArchiveStatus = false, ""
		} else if o.Restoring {
			o.startDays()
		}
	})
}

// ExpireRestore ends finished restores.
func (a *Archive) ExpireRestore(keys ...string) {
	a.change(keys, func(o *ArchiveObject) { o.Expires = time.Time{} })
}

func (a *Archive) change(keys []string, change func(*ArchiveObject)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(keys) == 0 {
		keys = slices.Collect(maps.Keys(a.objects))
	}
	for _, key := range keys {
		if a.objects[key] == nil {
			panic("the archive has no object " + key)
		}
		change(a.objects[key])
	}
}

func (a *Archive) serve(w http.ResponseWriter, r *http.Request) {
	body := readBody(r)
	bucket, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	query := r.URL.Query()
	query.Del("x-id")
	switch err := checkSigV4(r, body, "s3"); {
	case err != nil:
		s3Error(w, http.StatusForbidden, "SignatureDoesNotMatch", err.Error())
	case bucket != a.bucket:
		s3Error(w, http.StatusNotFound, "NoSuchBucket", "The specified bucket does not exist")
	case key == "" && r.Method == http.MethodHead:
	case key != "" && r.Method == http.MethodPost && query.Has("restore"):
		a.restore(w, key, body)
	case key == "" || len(query) > 0 || r.Method == http.MethodPost:
		s3Error(w, http.StatusNotImplemented, "NotImplemented", "The archive does not serve this operation")
	case r.Method == http.MethodPut:
		a.put(w, r, key, body)
	case r.Method == http.MethodDelete:
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.objects, key)
		w.WriteHeader(http.StatusNoContent)
	default:
		a.get(w, r, key)
	}
}

func (a *Archive) put(w http.ResponseWriter, r *http.Request, key string, body []byte) {
	class := cmp.Or(r.Header.Get("X-Amz-Storage-Class"), "STANDARD")
	classes := []string{"STANDARD", "STANDARD_IA", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER_IR", "GLACIER", "DEEP_ARCHIVE"}
	switch {
	case r.Header.Get("Content-Length") == "":
		s3Error(w, http.StatusLengthRequired, "MissingContentLength", "Content-Length is required")
	case len(key) > 1024:
		s3Error(w, http.StatusBadRequest, "KeyTooLongError", "The key is too long")
	case !slices.Contains(classes, class):
		s3Error(w, http.StatusBadRequest, "InvalidStorageClass", "The storage class is not valid")
	default:
		a.mu.Lock()
		defer a.mu.Unlock()
		a.objects[key] = &ArchiveObject{Data: body, StorageClass: class}
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, md5.Sum(body)))
	}
}

func (a *Archive) get(w http.ResponseWriter, r *http.Request, key string) {
	object, found := a.Objects()[key]
	if !found {
		s3Error(w, http.StatusNotFound, "NoSuchKey", "The specified key does not exist")
		return
	}
	if r.Method == http.MethodGet && object.cold() && object.Expires.IsZero() {
		s3Error(w, http.StatusForbidden, "InvalidObjectState", "The operation is not valid for the object's storage class")
		return
	}
	var first int
	if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-", &first); err == nil && first >= len(object.Data) {
		s3Error(w, http.StatusRequestedRangeNotSatisfiable, "InvalidRange", "The requested range is not satisfiable")
		return
	}
	if object.StorageClass != "STANDARD" {
		w.Header().Set("X-Amz-Storage-Class", object.StorageClass)
	}
	if object.ArchiveStatus != "" {
		w.Header().Set("X-Amz-Archive-Status", object.ArchiveStatus)
	}
	if object.Restoring {
		w.Header().Set("X-Amz-Restore", `ongoing-request="true"`)
	} else if !object.Expires.IsZero() {
		w.Header().Set("X-Amz-Restore", fmt.Sprintf(`ongoing-request="false", expiry-date=%q`, object.Expires.Format(http.TimeFormat)))
	}
	w.Header().Set("Content-Type", "binary/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(object.Data))
}

func (a *Archive) restore(w http.ResponseWriter, key string, body []byte) {
	var request struct {
		XMLName xml.Name `xml:"RestoreRequest"`
		Days    *int
		Tier    string `xml:"GlacierJobParameters>Tier"`
	}
	err := xml.Unmarshal(body, &request)
	tier, slowestFirst := cmp.Or(request.Tier, "Standard"), []string{"Bulk", "Standard", "Expedited"}
	days := *cmp.Or(request.Days, new(int))
	a.mu.Lock()
	defer a.mu.Unlock()
	switch object := a.objects[key]; {
	case err != nil || !slices.Contains(slowestFirst, tier):
		s3Error(w, http.StatusBadRequest, "MalformedXML", "The XML is not well formed or not valid")
	case object == nil:
		s3Error(w, http.StatusNotFound, "NoSuchKey", "The specified key does not exist")
	case !object.cold():
		s3Error(w, http.StatusForbidden, "InvalidObjectState", "Restore is not allowed for the object's current storage class")
	case object.ArchiveStatus != "" && request.Days != nil:
		s3Error(w, http.StatusBadRequest, "InvalidArgument", "A restore from INTELLIGENT_TIERING takes no Days")
	case object.ArchiveStatus == "" && days < 1:
		s3Error(w, http.StatusBadRequest, "MalformedXML", "The XML is not well formed or not valid")
	case (object.StorageClass == "DEEP_ARCHIVE" || object.ArchiveStatus == "DEEP_ARCHIVE_ACCESS") && tier == "Expedited":
		s3Error(w, http.StatusBadRequest, "InvalidArgument", "Expedited retrievals are not available for DEEP_ARCHIVE")
	case object.Restoring && days == object.Days && slices.Index(slowestFirst, tier) > slices.Index(slowestFirst, object.Tier):
		object.Tier = tier
		w.WriteHeader(http.StatusAccepted)
	case object.Restoring:
		s3Error(w, http.StatusConflict, "RestoreAlreadyInProgress", "Object restore is already in progress")
	case !object.Expires.IsZero():
		object.Days, object.Tier = days, tier
		object.startDays()
	default:
		object.Days, object.Tier, object.Restoring = days, tier, true
		w.WriteHeader(http.StatusAccepted)
	}
}
