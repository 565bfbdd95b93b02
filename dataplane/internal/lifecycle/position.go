package lifecycle

import "bytes"

// position is how far a pass has come. It only orders the work, since a resumed
// pass is followed by a whole one, so failing to read or save it stops nothing.
//
// Its record is positionVersion, the bucket's name, a slash and the key.
type position struct {
	bucket string
	after  []byte
}

const positionVersion = "\x01"

func (p *pass) load() position {
	record, _ := p.objects.ExpiryPosition()
	p.saved = record != nil
	record, known := bytes.CutPrefix(record, []byte(positionVersion))
	if !known {
		return position{}
	}
	bucket, after, _ := bytes.Cut(record, []byte("/"))
	return position{string(bucket), after}
}

func (p *pass) save(at position) {
	p.saved = true
	_ = p.objects.SaveExpiryPosition(append([]byte(positionVersion+at.bucket+"/"), at.after...))
}

func (p *pass) forget() {
	if p.saved {
		p.saved = p.objects.SaveExpiryPosition(nil) != nil
	}
}
