package bench

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"html"
	"slices"
)

func (w *worker) multipart(o object) bool { return w.uploadInParts(o, func(*request) {}) }

// uploadInParts uploads an object's parts one after the other, each as adjust
// leaves it. An upload that fails or is cancelled is aborted.
func (w *worker) uploadInParts(o object, adjust func(part *request)) bool {
	upload, err := w.createUpload(o)
	if !w.record(opCreate, o.key, 0, 0, err) {
		return false
	}
	if parts, ok := w.uploadParts(o, upload, adjust); ok && w.record(opComplete, o.key, 1, 0, w.completeUpload(o, upload, parts)) {
		return true
	}
	if _, err := w.call(&request{method: "DELETE", key: o.key, query: upload}); err != nil && !refusedWith(err, 404) {
		w.record(opDelete, o.key+"?"+upload, 0, 0, err)
	}
	return false
}

// createUpload returns the query that names the new upload.
func (w *worker) createUpload(o object) (string, error) {
	headers := w.run.createHeaders
	if w.payload == "trailer" {
		headers = append(slices.Clip(headers), header{"x-amz-checksum-algorithm", "CRC32C"})
	}
	body, err := w.call(&request{method: "POST", key: o.key, query: "uploads=", headers: headers})
	if err != nil {
		return "", err
	}
	var created struct {
		ID string `xml:"UploadId"`
	}
	if xml.Unmarshal(body, &created) != nil || created.ID == "" {
		return "", errors.New("the answer names no upload")
	}
	return "uploadId=" + escapeQuery(created.ID), nil
}

// uploadParts returns the document that completes the upload.
func (w *worker) uploadParts(o object, upload string, adjust func(part *request)) (document []byte, ok bool) {
	document = []byte("<CompleteMultipartUpload>")
	partBytes := w.run.cfg.PartBytes
	for i := range max((o.length+partBytes-1)/partBytes, 1) {
		if w.phase.ctx.Err() != nil {
			return nil, false
		}
		part, query := o.cut(i*partBytes, partBytes), fmt.Sprintf("partNumber=%d&%s", i+1, upload)
		r := request{method: "PUT", key: o.key, query: query, headers: w.run.keyHeaders, upload: true, content: part}
		adjust(&r)
		_, err := w.call(&r)
		if !w.record(opPart, o.key, 0, part.length, err) {
			return nil, false
		}
		document = fmt.Appendf(document, "<Part><PartNumber>%d</PartNumber><ETag>%s</ETag>", i+1, html.EscapeString(string(w.response.etag)))
		if w.payload == "trailer" {
			document = appendAll(document, "<ChecksumCRC32C>", w.crc, "</ChecksumCRC32C>")
		}
		document = append(document, "</Part>"...)
	}
	return append(document, "</CompleteMultipartUpload>"...), true
}

func (w *worker) completeUpload(o object, upload string, document []byte) error {
	body, err := w.call(&request{method: "POST", key: o.key, query: upload, headers: w.run.keyHeaders, document: document})
	// S3 may send status 200 before it knows the outcome.
	if err == nil && !bytes.Contains(body, []byte("<CompleteMultipartUploadResult")) {
		refused := &refusal{status: w.response.status}
		_ = xml.Unmarshal(body, refused) // Without a document, the status must do.
		return refused
	}
	return err
}
