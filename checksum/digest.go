package checksum

import (
	"crypto/md5"
	"hash"
	"slices"
	"sync"
)

// minOverlapBytes is the smallest write for which a SHA gets its own goroutine.
const minOverlapBytes = 512 << 10

// Digest hashes one stream with MD5 and any further algorithms. It is for one
// goroutine at a time, and belongs to its engine again after Release.
type Digest struct {
	engine *Engine
	md5    md5Stream

	others  []Algorithm               // asked for, besides MD5
	hashes  [algorithmCount]hash.Hash // made on first use and kept across streams
	hasSHA  bool
	overlap sync.WaitGroup
	scratch [maxSize]byte
}

// NewDigest starts a stream of sizeBytes, or -1 if that is unknown; the size
// only guides scheduling. MD5 is always computed. None and repeats are ignored.
//
// A large stream counts as load from now until Release, and lanes fill only
// under load: so make the digest when an upload starts and keep it to the end.
func (e *Engine) NewDigest(sizeBytes int64, algorithms ...Algorithm) *Digest {
	d, ok := e.digests.Get().(*Digest)
	if !ok {
		d = &Digest{md5: newMD5Stream(e)}
	}
	d.engine, d.others, d.hasSHA = e, d.others[:0], false
	d.md5.open(sizeBytes)
	for _, a := range algorithms {
		if !a.Valid() || a == MD5 || slices.Contains(d.others, a) {
			continue
		}
		if d.hashes[a] == nil {
			d.hashes[a] = a.spec().newHash()
		}
		d.hashes[a].Reset()
		d.others = append(d.others, a)
		d.hasSHA = d.hasSHA || a == SHA1 || a == SHA256 || a == SHA512
	}
	return d
}

// Write hashes p and keeps no reference to it. Under load it may first wait
// a bounded time for other streams to share lanes with. It never fails.
func (d *Digest) Write(p []byte) (int, error) {
	switch {
	case d.md5.submit(p):
		d.writeOthers(p)
		d.md5.await()
	case d.hasSHA && len(p) >= minOverlapBytes:
		// In turn, the two would hold a lone upload well below the speed of MD5.
		d.overlap.Go(func() { d.writeOthers(p) })
		d.md5.write(p)
		d.overlap.Wait()
	default:
		d.writeOthers(p)
		d.md5.write(p)
	}
	return len(p), nil
}

func (d *Digest) writeOthers(p []byte) {
	for _, a := range d.others {
		d.hashes[a].Write(p)
	}
}

// MD5 returns the MD5 of the bytes written so far.
func (d *Digest) MD5() [16]byte { return [md5.Size]byte(d.md5.appendSum(d.scratch[:0])) }

// Sum returns a sum of the bytes written so far, or the zero Sum for an
// algorithm that is neither MD5 nor was given to NewDigest.
func (d *Digest) Sum(a Algorithm) Sum {
	switch {
	case a == MD5:
		return NewSum(a, d.md5.appendSum(d.scratch[:0]))
	case slices.Contains(d.others, a):
		return NewSum(a, d.hashes[a].Sum(d.scratch[:0]))
	}
	return Sum{}
}

// Release ends the stream. Call it exactly once, when no Write is running.
func (d *Digest) Release() {
	e := d.engine
	if e == nil {
		// Pooling it twice would mix the bytes of two uploads.
		panic("checksum: digest released twice")
	}
	d.engine = nil
	d.md5.close()
	e.digests.Put(d)
}
