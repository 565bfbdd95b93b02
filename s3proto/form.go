package s3proto

import (
	"bufio"
	"errors"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"strings"
)

const (
	// maxFormBytes bounds what comes before the file, and again what comes after it.
	maxFormBytes = 64 << 10
	// formReadBytes spares the socket the 4 KiB reads of mime/multipart.
	formReadBytes = 64 << 10

	filenameVariable = "${filename}"
)

// Form is a browser's POST upload, read as far as the start of its file. It is valid until
// Conn.Finish.
type Form struct {
	req    *Request
	fields map[string]string // by lower-cased name
	source formSource
	parts  *multipart.Reader
	file   *multipart.Part

	sizeBytes, minBytes, maxBytes int64 // of the file
	end                           error
}

// ReadForm reads a multipart/form-data body up to its file. The form proves nothing until
// Verify has succeeded.
func (r *Request) ReadForm() (*Form, error) {
	kind, params, err := mime.ParseMediaType(string(r.Header(HeaderContentType)))
	if err != nil || kind != "multipart/form-data" {
		return nil, ErrPreconditionFailed.WithMessage("A POST to a bucket must be of the type multipart/form-data.")
	}
	if err := r.checkFormHeaders(); err != nil {
		return nil, err
	}
	r.headerAt[HeaderContentSHA256] = 0 // No header signs a form, so none can select aws-chunked.
	payload, err := r.Payload()
	if err != nil {
		return nil, err
	}
	f := &Form{req: r, fields: map[string]string{}, maxBytes: math.MaxInt64}
	f.source = formSource{src: payload.src, leftBytes: maxFormBytes, tooLong: ErrMaxPostPreDataLengthExceeded}
	f.parts = multipart.NewReader(&f.source, params["boundary"])
	if err := f.readFields(); err != nil {
		return nil, err
	}
	if err := f.expandFilename(); err != nil {
		return nil, err
	}
	if f.fields["key"] == "" {
		return nil, ErrInvalidArgument.WithMessage("The form needs a field named key, before the file.")
	}
	return f, nil
}

// checkFormHeaders refuses settings in headers: the form's policy does not cover those.
func (r *Request) checkFormHeaders() error {
	for name := range eachField(r.headers, amzPrefix) {
		switch string(name) {
		case "date", "content-sha256", "user-agent":
		default:
			return ErrInvalidArgument.WithMessagef("In a POST upload, %s%s must be a form field and not a header.", amzPrefix, name)
		}
	}
	return nil
}

func (f *Form) readFields() error {
	// Like a request's head, the fields arrive before authentication, and as slowly as the client likes.
	claim := Claim{Budget: f.req.conn.config.Heads}
	defer claim.Release()
	f.source.claim = &claim
	defer func() { f.source.claim = nil }()
	for {
		part, name, err := f.nextPart()
		switch {
		case err != nil:
			return err
		case part == nil:
			return ErrIncorrectNumberOfFilesInPostRequest
		case name == "file":
			f.file = part
			return nil
		}
		value, err := io.ReadAll(part)
		if err != nil {
			return f.source.explain()
		}
		earlier, repeated := f.fields[name]
		if repeated && !strings.HasPrefix(name, metaPrefix) {
			return ErrInvalidArgument.WithMessagef("The form has the field %q twice.", name)
		}
		if repeated {
			earlier += ","
		}
		f.fields[name] = earlier + string(value)
	}
}

// nextPart returns a nil part at the form's end.
func (f *Form) nextPart() (part *multipart.Part, name string, err error) {
	part, err = f.parts.NextRawPart()
	if err == io.EOF { // A wrapped EOF is a form that breaks off.
		return nil, "", nil
	}
	if err != nil {
		return nil, "", f.source.explain()
	}
	return part, strings.ToLower(part.FormName()), nil
}

func (f *Form) expandFilename() error {
	filename := f.file.FileName()
	filename = filename[strings.LastIndexByte(filename, '\\')+1:]
	addedBytes := 0
	for name, value := range f.fields {
		if addedBytes += strings.Count(value, filenameVariable) * len(filename); addedBytes > maxFormBytes {
			return ErrMaxPostPreDataLengthExceeded
		}
		f.fields[name] = strings.ReplaceAll(value, filenameVariable, filename)
	}
	return nil
}

// formFile yields io.EOF only if the file has an allowed size and the form ends properly.
type formFile struct{ *Form }

func (f formFile) Read(p []byte) (int, error) {
	if f.end != nil {
		return 0, f.end
	}
	n, err := f.file.Read(p)
	switch f.sizeBytes += int64(n); {
	case f.sizeBytes > f.maxBytes:
		f.end = ErrEntityTooLarge.WithMessagef("The file is larger than the %d bytes that the policy allows.", f.maxBytes)
	case errors.Is(err, io.EOF):
		f.end = f.finish()
	case err != nil:
		f.end = f.source.explain()
	}
	return n, f.end
}

// openFile lifts the bound on the fields.
func (f *Form) openFile() formFile {
	f.source.src, f.source.leftBytes = bufio.NewReaderSize(f.source.src, formReadBytes), math.MaxInt64
	return formFile{f}
}

// finish skips the fields after the file, such as a submit button's.
func (f *Form) finish() error {
	f.source.leftBytes, f.source.tooLong = maxFormBytes, ErrMaxMessageLengthExceeded
	for {
		switch part, name, err := f.nextPart(); {
		case err != nil:
			return err
		case name == "file":
			return ErrIncorrectNumberOfFilesInPostRequest
		case part == nil && f.sizeBytes < f.minBytes:
			return ErrEntityTooSmall.WithMessagef("The file is smaller than the %d bytes that the policy demands.", f.minBytes)
		case part == nil:
			return io.EOF
		}
	}
}

// formSource bounds what mime/multipart reads, and keeps the errors that it would disguise.
type formSource struct {
	src       io.Reader
	leftBytes int64
	tooLong   error
	claim     *Claim
	err       error
}

func (s *formSource) Read(p []byte) (n int, err error) {
	if s.err == nil && s.leftBytes == 0 {
		s.err = s.tooLong
	}
	if s.err == nil && s.claim != nil {
		s.err = s.claim.Raise(maxFormBytes - int(s.leftBytes))
	}
	if s.err == nil {
		n, s.err = s.src.Read(p[:min(int64(len(p)), s.leftBytes)])
		s.leftBytes -= int64(n)
	}
	return n, s.err
}

// explain says why mime/multipart failed.
func (s *formSource) explain() error {
	if s.err != nil && !errors.Is(s.err, io.EOF) {
		return s.err
	}
	return ErrMalformedPOSTRequest
}
