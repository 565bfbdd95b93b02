package remote

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/penstock/penstock/dataplane/internal/cloud"
)

const maxPoolObjectBytes = 4 << 30

// Pool is a Cloud Storage Pool.
type Pool = cloud.Pool

// PoolConfig says where a Cloud Storage Pool is.
type PoolConfig struct {
	// Provider is s3 or azure.
	Provider string `json:"provider"`
	// URI is the service's address, without the bucket.
	URI string `json:"uri"`
	// Bucket is the S3 bucket or the Azure container. It must exist.
	Bucket string `json:"bucket"`
	// AccessKey and SecretKey are, for Azure, the account's name and its shared key.
	AccessKey string `json:"access_key,omitempty"`
	SecretKey string `json:"secret_key,omitempty"`
	// Region is that of the S3 signature. It defaults to us-east-1.
	Region string `json:"region,omitempty"`
	// StorageClass is the S3 storage class or the Azure tier that objects are written to.
	// Empty means the far side's default. It cannot be an archive: a new copy is read back
	// before it counts.
	StorageClass string `json:"storage_class,omitempty"`
	// CACert and TimeoutSeconds are as in Endpoint.
	CACert         string  `json:"ca_cert,omitempty"`
	TimeoutSeconds float64 `json:"timeout_seconds,omitempty"`
}

// Check reports what is wrong with the configuration, without connecting.
func (c *PoolConfig) Check() error {
	_, err := c.resolve()
	return err
}

func (c *PoolConfig) resolve() (route, error) {
	var classes []string
	switch c.Provider {
	case "s3":
		classes = []string{"STANDARD", "STANDARD_IA", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER_IR"}
	case "azure":
		classes = []string{"Hot", "Cool", "Cold"}
		if key, err := base64.StdEncoding.DecodeString(c.SecretKey); err != nil || len(key) == 0 {
			return route{}, errors.New("azure needs the account's name as access_key, and its key in base64 as secret_key")
		}
		if c.Region != "" {
			return route{}, errors.New("azure takes no region")
		}
	default:
		return route{}, fmt.Errorf("provider %q is not s3 or azure", c.Provider)
	}
	switch {
	case !resourceName.MatchString(c.Bucket) || c.Bucket[0] == '.':
		return route{}, fmt.Errorf("bucket %q is not a valid name", c.Bucket)
	case (c.AccessKey == "") != (c.SecretKey == ""):
		return route{}, errors.New("access_key and secret_key go together")
	case c.StorageClass == "GLACIER" || c.StorageClass == "DEEP_ARCHIVE" || c.StorageClass == "Archive":
		return route{}, fmt.Errorf("storage_class %s cannot be read back: archive with a lifecycle rule on the far side", c.StorageClass)
	case c.StorageClass != "" && !slices.Contains(classes, c.StorageClass):
		return route{}, fmt.Errorf("storage_class %q is none of %s", c.StorageClass, strings.Join(classes, ", "))
	}
	return newRoute(c.URI, c.CACert, c.TimeoutSeconds, false)
}

// NewPool returns the pool that c describes. It does not connect yet.
func NewPool(c PoolConfig) (Pool, error) {
	r, err := c.resolve()
	if err != nil {
		return nil, err
	}
	if c.Provider == "azure" {
		return newAzurePool(c, r)
	}
	client := newS3Client(r, cmp.Or(c.Region, defaultRegion), c.AccessKey, c.SecretKey)
	return &s3Pool{client: client, bucket: c.Bucket, class: c.StorageClass}, nil
}

func unavailable(err error) error { return clean(fmt.Errorf("%w: %w", cloud.ErrUnavailable, err)) }

func checkSize(sizeBytes int64) error {
	if sizeBytes < 0 || sizeBytes > maxPoolObjectBytes {
		return fmt.Errorf("a cloud pool cannot take an object of %d bytes", sizeBytes)
	}
	return nil
}

func checkRange(offset, length int64) error {
	if offset < 0 || length < 0 || offset > maxPoolObjectBytes-length {
		return fmt.Errorf("%d bytes at %d are no range of an object in a cloud pool", length, offset)
	}
	return nil
}

func checkRestore(days int, tier string) error {
	if days < 1 || days > 1<<20 || tier != "Expedited" && tier != "Standard" && tier != "Bulk" {
		return fmt.Errorf("cannot restore for %d days at tier %q", days, tier)
	}
	return nil
}

// openRange makes sure that an answer is the range asked for, and all of it.
func openRange(body io.ReadCloser, contentRange string, offset, length int64) (io.ReadCloser, error) {
	if !strings.HasPrefix(contentRange, fmt.Sprintf("bytes %d-%d/", offset, offset+length-1)) {
		body.Close()
		return nil, unavailable(fmt.Errorf("asked for %d bytes at %d, got the range %q", length, offset, contentRange))
	}
	return &rangeBody{ReadCloser: body, leftBytes: length}, nil
}

type rangeBody struct {
	io.ReadCloser
	leftBytes int64
}

func (r *rangeBody) Read(p []byte) (int, error) {
	if r.leftBytes == 0 {
		return 0, io.EOF
	}
	n, err := r.ReadCloser.Read(p[:min(int64(len(p)), r.leftBytes)])
	if r.leftBytes -= int64(n); err == nil || r.leftBytes == 0 {
		return n, nil
	}
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return n, unavailable(err)
}
