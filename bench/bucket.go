package bench

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
)

const deleteBatchKeys = 1000

func (r *run) ensureBucket() error {
	w := r.workers[0]
	// Unlike a HEAD, a listing says why it is refused.
	_, err := w.call(&request{method: "GET", query: "list-type=2&max-keys=1&prefix=" + escapeQuery(w.catalog.prefix)})
	if !refusedWith(err, 404) {
		return err
	}
	create := &request{method: "PUT"}
	if r.cfg.Region != DefaultRegion {
		create.document = appendAll(nil, "<CreateBucketConfiguration><LocationConstraint>",
			html.EscapeString(r.cfg.Region), "</LocationConstraint></CreateBucketConfiguration>")
	}
	_, err = w.call(create)
	r.madeBucket = err == nil
	return err
}

// countKept finds how many lasting objects earlier runs left. They have no
// gaps, so doubling and then bisecting takes some forty requests for millions.
func (r *run) countKept() (uint64, error) {
	w := r.workers[0]
	const unknown = 1 << 48
	low, high := uint64(0), uint64(unknown)
	for low < high {
		number := min(2*low, (low+high)/2)
		o := w.catalog.object(number)
		switch err := w.head(o); {
		case err == nil:
			low = number + 1
		case refusedWith(err, 404):
			high = number
		case errors.Is(err, errWrongSize):
			return 0, fmt.Errorf("the objects under %s were not made with the sizes %s: %s has the %w", r.cfg.Prefix, r.cfg.Sizes, o.key, err)
		default:
			return 0, fmt.Errorf("looking for kept objects: %s: %w", o.key, err)
		}
	}
	return low, nil
}

// clean removes what the run made and is not to keep.
func (r *run) clean(ctx context.Context) error {
	err := r.remove(ctx, &r.scratch)
	if r.cfg.Keep {
		return errors.Join(err, r.fillGaps(ctx))
	}
	if err == nil {
		err = r.remove(ctx, &r.lasting)
	}
	if err == nil && r.madeBucket {
		if _, err := r.workers[0].call(&request{method: "DELETE"}); err != nil {
			return fmt.Errorf("removing bucket %s: %w", r.cfg.Bucket, err)
		}
	}
	return err
}

// fillGaps repeats the uploads that failed, so that later runs find them all.
func (r *run) fillGaps(ctx context.Context) error {
	var gaps []uint64
	for _, w := range r.workers {
		gaps = append(gaps, w.failed...)
	}
	upload := (*worker).put
	if r.cfg.Workload == "multipart" {
		upload = (*worker).multipart
	}
	if err := r.must(ctx, "clean", int64(len(gaps)), func(w *worker, n int64) { upload(w, w.catalog.object(gaps[n])) }); err != nil {
		return fmt.Errorf("the objects kept under %s have gaps, so do not reuse them: %w", r.cfg.Prefix, err)
	}
	return nil
}

// remove deletes by number, never by listing, and so touches nothing foreign.
func (r *run) remove(ctx context.Context, s *series) error {
	end := s.next.Load()
	batches := (end - s.first + deleteBatchKeys - 1) / deleteBatchKeys
	err := r.must(ctx, "clean", int64(batches), func(w *worker, n int64) {
		from := s.first + uint64(n)*deleteBatchKeys
		to := min(from+deleteBatchKeys, end)
		w.record(opDelete, w.catalog.prefix, int64(to-from), 0, w.deleteBatch(from, to))
	})
	if err != nil {
		return fmt.Errorf("objects may be left under %s/%s: %w", r.cfg.Bucket, r.cfg.Prefix, err)
	}
	return nil
}

func (w *worker) deleteBatch(from, to uint64) error {
	document := []byte("<Delete><Quiet>true</Quiet>")
	for number := from; number < to; number++ {
		document = appendAll(document, "<Object><Key>", w.catalog.object(number).key, "</Key></Object>")
	}
	document = append(document, "</Delete>"...)
	sum := md5.Sum(document)
	headers := []header{{"content-md5", base64.StdEncoding.EncodeToString(sum[:])}}
	body, err := w.call(&request{method: "POST", query: "delete=", headers: headers, document: document})
	if err != nil {
		return err
	}
	var outcome struct{ Error []*refusal }
	if err := xml.Unmarshal(body, &outcome); err != nil || len(outcome.Error) == 0 {
		return err
	}
	outcome.Error[0].status = w.response.status
	return outcome.Error[0]
}
