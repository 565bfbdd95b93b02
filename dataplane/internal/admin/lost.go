package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/penstock/penstock/dataplane/internal/engine"
	"github.com/penstock/penstock/dataplane/internal/object"
)

// progressInterval is how often a search tells its caller how far it has come.
const progressInterval = time.Second

// searchLine is one line of the answer to a search for losses.
type searchLine struct {
	Lost    *engine.Loss `json:"lost,omitempty"`
	Checked int64        `json:"checked,omitempty"`
	// The last line has Done, or else Error.
	Done  bool   `json:"done,omitempty"`
	Error string `json:"error,omitempty"`
}

func (s *server) listLost(r *http.Request, _ []byte) (any, error) {
	query := r.URL.Query()
	search := engine.LossSearch{Bucket: query.Get("bucket"), Quick: query.Get("quick") == "true"}
	if quick := query.Get("quick"); quick != "" && quick != strconv.FormatBool(search.Quick) {
		return nil, refuse(http.StatusBadRequest, "quick is true or false")
	}
	if search.Bucket != "" {
		if _, err := s.Engine.Objects.Bucket([]byte(search.Bucket)); errors.Is(err, object.ErrNoSuchBucket) {
			return nil, refuse(http.StatusNotFound, "there is no bucket %q", search.Bucket)
		}
	}
	return stream(func(w io.Writer) error {
		lines, told := json.NewEncoder(w), time.Time{}
		search.Found = func(loss engine.Loss) error { return lines.Encode(searchLine{Lost: &loss}) }
		search.Progress = func(checked int64) error {
			if time.Since(told) < progressInterval {
				return r.Context().Err()
			}
			told = time.Now()
			return errors.Join(lines.Encode(searchLine{Checked: checked}), flush(w))
		}
		checked, err := s.Engine.FindLosses(search)
		if err != nil {
			return lines.Encode(searchLine{Error: err.Error()})
		}
		return lines.Encode(searchLine{Checked: checked, Done: true})
	}), nil
}

func flush(w io.Writer) error {
	if patient, ok := w.(patientWriter); ok {
		return http.NewResponseController(patient.w).Flush()
	}
	return nil
}

// FindLosses has the server name every version and upload that cannot be read, and
// returns how many it checked. Without Quick, that takes about as long as a scrub.
func (c *Client) FindLosses(ctx context.Context, search engine.LossSearch) (checked int64, err error) {
	answer, err := c.download(ctx, "/lost?"+url.Values{"bucket": {search.Bucket}, "quick": {strconv.FormatBool(search.Quick)}}.Encode())
	if err != nil {
		return 0, err
	}
	defer answer.Close()
	for lines := json.NewDecoder(answer); err == nil; {
		var line searchLine
		switch broken := lines.Decode(&line); {
		case broken != nil:
			err = broken
		case line.Error != "":
			err = errors.New(line.Error)
		case line.Done:
			return line.Checked, nil
		case line.Lost != nil && search.Found != nil:
			err = search.Found(*line.Lost)
		case line.Lost == nil && search.Progress != nil:
			err = search.Progress(line.Checked)
		}
	}
	return 0, fmt.Errorf("the search ended early, so more may be lost: %w", err)
}

// download makes a call whose answer is a stream, which may take any time.
func (c *Client) download(ctx context.Context, path string) (io.ReadCloser, error) {
	if _, err := c.Status(ctx); err != nil { // It fetches the challenge.
		return nil, err
	}
	request, err := c.sign(ctx, call{method: http.MethodGet, target: root + path})
	if err != nil {
		return nil, err
	}
	patient := c.http
	patient.Timeout = 0
	response, err := patient.Do(request)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	refused := refuse(response.StatusCode, "the server answers %d", response.StatusCode)
	_ = json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes)).Decode(refused) // Or the message stays.
	return nil, refused
}
