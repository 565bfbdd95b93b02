package s3proto

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	// maxFormBytes bounds what comes before the file, and again what comes after it.
	maxFormBytes = 64 << 10
	// formReadBytes spares the socket the 4 KiB reads of mime/multipart.
	formReadBytes = 64 << 10

	filenameVariable = "${filename}"
	// ignoredPrefix begins the names of the fields that are the page's own business.
	ignoredPrefix = "x-ignore-"
)

// Form is a browser's POST upload, read as far as the start of its file. It is valid until
// Conn.Finish.
type Form struct {
	req    *Request
	fields map[string]string // by lower-cased name
	source formSource
	parts  *multipart.Reader
	file   *multipart.Part
	// conditions and digests come from the HTTP headers.
	conditions [][2]string
	digests    []formDigest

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
	r.payload.src = &r.conn.ex.body
	f := &Form{req: r, fields: map[string]string{}, maxBytes: math.MaxInt64}
	f.source = formSource{src: r.payload.src, leftBytes: maxFormBytes, tooLong: ErrMaxPostPreDataLengthExceeded}
	if err := f.hashBody(); err != nil {
		return nil, err
	}
	f.parts = multipart.NewReader(&f.source, params["boundary"])
	if err := f.readFields(); err != nil {
		return nil, err
	}
	if err := f.expandFilename(); err != nil {
		return nil, err
	}
	switch key := f.fields["key"]; {
	case key == "":
		return nil, r.describe(ErrInvalidArgument.WithMessage("The form needs a field named key, before the file."), "ArgumentName", "key", "ArgumentValue", "")
	case !utf8.ValidString(key):
		e := ErrInvalidArgument.WithMessagef("The key %.200q is not UTF-8. Give the form the attribute accept-charset=\"UTF-8\".", key)
		return nil, r.describe(e, "ArgumentName", "key", "ArgumentValue", key)
	}
	if err := f.checkHeaders(); err != nil {
		return nil, err
	}
	return f, nil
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
		if err := f.addField(name, string(value)); err != nil {
			return err
		}
	}
}

// addField lets a field come again if that leaves no doubt about its value. As on Amazon S3,
// the key may not.
func (f *Form) addField(name, value string) error {
	switch earlier, repeated := f.fields[name]; {
	case repeated && strings.HasPrefix(name, metaPrefix):
		f.fields[name] = earlier + "," + value
	case repeated && name == "key":
		return ErrInvalidArgument.WithMessage("The form has more than one field named key.")
	case earlier == "":
		f.fields[name] = value
	case value != "" && value != earlier && !strings.HasPrefix(name, ignoredPrefix):
		return ErrInvalidArgument.WithMessagef("The form gives the field %q two different values.", name)
	}
	return nil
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
		e := ErrEntityTooLarge.WithMessagef("The file is larger than the %d bytes that the policy allows.", f.maxBytes)
		f.end = f.describeSize(e, "MaxSizeAllowed", f.maxBytes)
	case errors.Is(err, io.EOF):
		f.end = f.finish()
	case err != nil:
		f.end = f.source.explain()
	}
	return n, f.end
}

func (f *Form) describeSize(e *Error, limit string, limitBytes int64) *Error {
	return f.req.describe(e, "ProposedSize", strconv.FormatInt(f.sizeBytes, 10), limit, strconv.FormatInt(limitBytes, 10))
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
			e := ErrEntityTooSmall.WithMessagef("The file is smaller than the %d bytes that the policy demands.", f.minBytes)
			return f.describeSize(e, "MinSizeAllowed", f.minBytes)
		case part == nil:
			return cmp.Or(f.checkDigests(), io.EOF)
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
