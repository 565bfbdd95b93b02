package remote

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/penstock/penstock/dataplane/internal/cloud"
)

const (
	azureBlockBytes = 4 << 20
	// restoreDaysTag holds the days that a restore asked for, and restoredUntilTag its end in
	// Unix seconds. Unlike metadata, a tag can be written to an archived blob.
	restoreDaysTag, restoredUntilTag = "penstock-restore-days", "penstock-restored-until"
)

// azurePool is a container of block blobs.
//
// Azure has no temporary restore: a rehydrated blob stays online. So Restore moves the
// blob to the Cool tier and tags it with the days asked for. Rehydration takes hours, so
// the days count from when the blob is first seen online, and the first Stat after
// their end archives it again. In an account without tags, a restored blob stays online.
type azurePool struct {
	container *container.Client
	tier      *blob.AccessTier
	now       func() time.Time
}

func newAzurePool(c PoolConfig, r route) (Pool, error) {
	key, err := container.NewSharedKeyCredential(c.AccessKey, c.SecretKey)
	if err != nil {
		return nil, clean(err, c.SecretKey)
	}
	client, err := container.NewClientWithSharedKeyCredential(r.base()+"/"+c.Bucket, key, &container.ClientOptions{
		ClientOptions: azcore.ClientOptions{Transport: newTransport(r), Retry: policy.RetryOptions{MaxRetries: -1}},
	})
	if err != nil {
		return nil, clean(err, c.SecretKey)
	}
	p := &azurePool{container: client, now: time.Now}
	if c.StorageClass != "" {
		p.tier = new(blob.AccessTier(c.StorageClass))
	}
	return p, nil
}

func (p *azurePool) Put(ctx context.Context, name string, body io.Reader, sizeBytes int64) error {
	if err := checkSize(sizeBytes); err != nil {
		return err
	}
	client := p.container.NewBlockBlobClient(name)
	buffer := make([]byte, min(sizeBytes, azureBlockBytes))
	// Two writers of one name must not commit each other's blocks.
	writer := rand.Text()
	var ids []string
	for left := sizeBytes; left > 0; left -= azureBlockBytes {
		block := buffer[:min(left, azureBlockBytes)]
		if _, err := io.ReadFull(body, block); err != nil {
			return fmt.Errorf("reading the data for a cloud pool: %w", err)
		}
		sum := md5.Sum(block)
		id := base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%s%04d", writer, len(ids)))
		options := &blockblob.StageBlockOptions{TransactionalValidation: blob.TransferValidationTypeMD5(sum[:])}
		if _, err := client.StageBlock(ctx, id, streaming.NopCloser(bytes.NewReader(block)), options); err != nil {
			return azureError(err)
		}
		ids = append(ids, id)
	}
	_, err := client.CommitBlockList(ctx, ids, &blockblob.CommitBlockListOptions{Tier: p.tier})
	return azureError(err)
}

func (p *azurePool) Get(ctx context.Context, name string, offset, length int64) (io.ReadCloser, error) {
	if err := checkRange(offset, length); err != nil {
		return nil, err
	}
	if length == 0 {
		return http.NoBody, nil
	}
	options := &blob.DownloadStreamOptions{Range: blob.HTTPRange{Offset: offset, Count: length}}
	out, err := p.container.NewBlobClient(name).DownloadStream(ctx, options)
	if bloberror.HasCode(err, bloberror.BlobBeingRehydrated) {
		return nil, cloud.ErrArchived
	}
	if err != nil {
		return nil, azureError(err)
	}
	return openRange(out.Body, orZero(out.ContentRange), offset, length)
}

func (p *azurePool) Delete(ctx context.Context, name string) error {
	_, err := p.container.NewBlobClient(name).Delete(ctx, nil)
	if bloberror.HasCode(err, bloberror.BlobNotFound) {
		return nil
	}
	return azureError(err)
}

func (p *azurePool) Stat(ctx context.Context, name string) (cloud.Status, error) {
	client := p.container.NewBlobClient(name)
	status, err := p.status(ctx, client)
	if err != nil || status.State != cloud.Restored || p.now().Before(status.Expires) {
		return status, err
	}
	_, err = client.SetTier(ctx, blob.AccessTierArchive, nil)
	return cloud.Status{State: cloud.Archived}, azureError(err)
}

func (p *azurePool) status(ctx context.Context, client *blob.Client) (cloud.Status, error) {
	properties, err := client.GetProperties(ctx, nil)
	switch {
	case err != nil:
		return cloud.Status{}, azureError(err)
	case orZero(properties.ArchiveStatus) != "":
		return cloud.Status{State: cloud.Restoring}, nil
	case orZero(properties.AccessTier) == string(blob.AccessTierArchive):
		return cloud.Status{State: cloud.Archived}, nil
	case orZero(properties.AccessTier) != string(blob.AccessTierCool):
		return cloud.Status{State: cloud.Readable}, nil
	}
	tags, err := client.GetTags(ctx, nil)
	if err := unlessTagsRefused(err); err != nil {
		return cloud.Status{}, err
	}
	for _, tag := range tags.BlobTagSet {
		number, err := strconv.ParseInt(orZero(tag.Value), 10, 64)
		switch name := orZero(tag.Key); {
		case err != nil:
		case name == restoredUntilTag:
			return cloud.Status{State: cloud.Restored, Expires: time.Unix(number, 0).UTC()}, nil
		case name == restoreDaysTag:
			// The blob can be read whether or not its end is noted. The next Stat tries again.
			expires, _ := p.startDays(ctx, client, int(number))
			return cloud.Status{State: cloud.Restored, Expires: expires}, nil
		}
	}
	return cloud.Status{State: cloud.Readable}, nil
}

// startDays has a restore end some days from now.
func (p *azurePool) startDays(ctx context.Context, client *blob.Client, days int) (expires time.Time, err error) {
	expires = p.now().UTC().Truncate(time.Second).AddDate(0, 0, days)
	_, err = client.SetTags(ctx, map[string]string{restoredUntilTag: strconv.FormatInt(expires.Unix(), 10)}, nil)
	return expires, azureError(err)
}

// unlessTagsRefused drops the error of an account that has no blob index tags, or denies them.
func unlessTagsRefused(err error) error {
	if response, ok := errors.AsType[*azcore.ResponseError](err); ok {
		switch response.StatusCode {
		case http.StatusBadRequest, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusConflict, http.StatusNotImplemented:
			return nil
		}
	}
	return azureError(err)
}

func (p *azurePool) Restore(ctx context.Context, name string, days int, tier string) error {
	if err := checkRestore(days, tier); err != nil {
		return err
	}
	if tier == "Expedited" { // As in StorageGRID.
		return cloud.ErrTier
	}
	client := p.container.NewBlobClient(name)
	status, err := p.status(ctx, client)
	if err != nil || status.State == cloud.Readable {
		return err
	}
	if status.State == cloud.Restoring {
		return cloud.ErrRestoring
	}
	if status.State == cloud.Restored {
		_, err = p.startDays(ctx, client, days)
		return err
	}
	// The tag goes first, so that a crash cannot leave the blob online for good.
	_, err = client.SetTags(ctx, map[string]string{restoreDaysTag: strconv.Itoa(days)}, nil)
	if err := unlessTagsRefused(err); err != nil {
		return err
	}
	_, err = client.SetTier(ctx, blob.AccessTierCool, &blob.SetTierOptions{RehydratePriority: new(blob.RehydratePriorityStandard)})
	return azureError(err)
}

func azureError(err error) error {
	var response *azcore.ResponseError
	switch {
	case err == nil:
		return nil
	case bloberror.HasCode(err, bloberror.BlobNotFound):
		return cloud.ErrNotFound
	case bloberror.HasCode(err, bloberror.BlobArchived):
		return cloud.ErrArchived
	case bloberror.HasCode(err, bloberror.BlobBeingRehydrated):
		return cloud.ErrRestoring
	case errors.As(err, &response):
		// The SDK's own text is a page long.
		err = fmt.Errorf("the container answered %d %s", response.StatusCode, response.ErrorCode)
	}
	return unavailable(err)
}

func orZero[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}
