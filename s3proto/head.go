package s3proto

import "slices"

// parse fills r from a head whose lines all end in CRLF.
func (r *Request) parse(head []byte) error {
	line, rest, _ := cut(head, '\n')
	if err := r.parseRequestLine(line[:len(line)-1]); err != nil {
		return err
	}
	for len(rest) > 0 {
		line, rest, _ = cut(rest, '\n')
		name, value, ok := cutField(line[:len(line)-1])
		if !ok {
			return ErrBadRequest.WithMessage("A header line is malformed.")
		}
		lowerInPlace(name)
		r.headers = append(r.headers, field{name: name, value: value})
	}
	if err := r.parseTarget(); err != nil {
		return err
	}
	r.indexHeaders()
	if err := r.parseFraming(); err != nil {
		return err
	}
	r.dropEmptyBodyChecksum()
	return r.route()
}

// cutField splits a header line. Folded lines and spaces before the colon fail as non-tokens.
func cutField(line []byte) (name, value []byte, ok bool) {
	name, value, ok = cut(line, ':')
	return name, slices.Clip(trimSpace(value)), ok && tokenBytes.spans(name) && !hasControl(value)
}

func (r *Request) parseRequestLine(line []byte) error {
	method, line, _ := cut(line, ' ')
	target, version, _ := cut(line, ' ')
	if !tokenBytes.spans(method) || len(target) == 0 || len(version) != len("HTTP/1.1") || !hasPrefix(version, "HTTP/") {
		return ErrBadRequest.WithMessage("The request line is malformed.")
	}
	r.method, r.Target = method, target
	for m, name := range methodNames {
		if string(method) == name {
			r.Method = Method(m)
		}
	}
	r.http10 = string(version) == "HTTP/1.0"
	if !r.http10 && string(version) != "HTTP/1.1" {
		return ErrHTTPVersionNotSupported
	}
	return nil
}

// indexHeaders sorts the headers, as signatures need them, joins duplicates and notes where
// the well-known ones are. A real header hides a hoisted one.
func (r *Request) indexHeaders() {
	slices.SortStableFunc(r.headers, compareNames)
	rest := r.headers
	r.headers = r.headers[:0]
	for len(rest) > 0 {
		f, n := rest[0], 1
		for n < len(rest) && string(rest[n].name) == string(f.name) {
			n++
		}
		h, known := headersByName[string(f.name)]
		if n > 1 {
			f = r.merge(rest[:n], known && h.mayRepeat())
		}
		rest = rest[n:]
		r.headers = append(r.headers, f)
		if known {
			r.headerAt[h] = uint16(len(r.headers))
		}
	}
}

// merge makes one header of the lines that have its name.
func (r *Request) merge(lines []field, mayRepeat bool) field {
	f, start, repeats := lines[0], len(r.arena), uint16(0)
	r.arena = append(r.arena, f.value...)
	for _, line := range lines[1:] {
		if line.hoisted == f.hoisted {
			r.arena = append(append(r.arena, ','), line.value...)
			mayRepeat = mayRepeat && string(line.value) == string(f.value)
			repeats++
		}
	}
	if mayRepeat {
		f.repeats = repeats
	} else {
		f.value = r.since(start)
	}
	return f
}

// mayRepeat reports whether saying a header twice means the same as saying it once. That is not
// so for a list whose order counts, nor for what frames a request, where parsers could disagree.
func (h Header) mayRepeat() bool {
	switch h {
	case HeaderHost, HeaderContentLength, HeaderTransferEncoding, HeaderContentEncoding, HeaderXForwardedFor:
		return false
	default:
		return true
	}
}

// parseFraming accepts only requests whose end every HTTP parser would agree on. Repeated
// headers have been joined by a comma, which none of these values may hold.
func (r *Request) parseFraming() error {
	length, coding := r.Header(HeaderContentLength), r.Header(HeaderTransferEncoding)
	switch {
	case coding != nil && (length != nil || r.http10):
		return ErrBadRequest.WithMessage("Transfer-Encoding cannot be combined with Content-Length or HTTP/1.0.")
	case coding != nil && !equalFold(coding, "chunked"):
		return ErrNotImplemented.WithMessage("The only supported Transfer-Encoding is chunked.")
	case coding != nil:
		r.ContentLength = -1
	case length != nil:
		var ok bool
		if r.ContentLength, ok = ParseUint(length); !ok {
			return ErrBadRequest.WithMessage("Content-Length must be one non-negative number.")
		}
	}
	host := r.Header(HeaderHost)
	if !hostBytes.spans(host) && (host != nil || !r.http10) {
		return ErrBadRequest.WithMessage("The request needs one valid Host header.")
	}
	if r.Host == nil {
		r.Host = host
	}
	connection := r.Header(HeaderConnection)
	r.keepAlive = !listHas(connection, "close") && (!r.http10 || listHas(connection, "keep-alive"))
	// Like Amazon, ignore any other expectation.
	r.expectContinue = !r.http10 && listHas(r.Header(HeaderExpect), "100-continue")
	return nil
}
