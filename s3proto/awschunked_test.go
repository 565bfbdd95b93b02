package s3proto

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// erraticWire returns a different amount on each read.
type erraticWire struct {
	wire
	random *rand.Rand
}

// anySize returns 1 to 2^maxBits, with small sizes as likely as large ones.
func anySize(random *rand.Rand, maxBits int) int { return 1 + random.IntN(1<<random.IntN(maxBits+1)) }

func (w *erraticWire) Read(p []byte) (int, error) {
	return w.wire.Read(p[:min(len(p), anySize(w.random, 21))])
}

// readErratically decodes raw's payload into buffers of up to 2^maxBits bytes. It overwrites
// each after use, as a caller may, so that the decoder cannot keep pending input there.
func readErratically(t *testing.T, raw string, random *rand.Rand, maxBits int) (data []byte, err error) {
	c := NewConn(&erraticWire{wire{in: []byte(raw + get)}, random}, testConfig())
	defer c.Release()
	req, _ := next(t, c)
	if req.HasHeader(HeaderAuthorization) {
		wantErr(t, req.Verify(secretKey), nil)
	}
	p, err := req.Payload()
	wantErr(t, err, nil)
	buffer := make([]byte, 1<<maxBits)
	for err == nil {
		var n int
		lent := buffer[:anySize(random, maxBits)]
		n, err = p.Read(lent)
		data = append(data, lent[:n]...)
		clear(lent)
	}
	if !errors.Is(err, io.EOF) {
		return data, err
	}
	want(t, c.Finish(), true)
	req, _ = next(t, c)
	want(t, string(req.Key), "next")
	return data, nil
}

func FuzzBulkReadsAgreeWithSingleByteReads(f *testing.F) {
	for seed := range uint64(40) {
		f.Add(seed, uint32(seed*7919), uint8(seed%3), []string{"", "", "", "\r\n", "1"}[seed%5])
	}
	f.Fuzz(func(t *testing.T, seed uint64, at uint32, removed uint8, inserted string) {
		random := rand.New(rand.NewPCG(seed, 0))
		data := make([]byte, anySize(random, 16))
		for i := range data {
			data[i] = "01a;\r\nxyz"[random.IntN(9)]
		}
		var body string
		for piece := range slices.Chunk(data, len(data)/64+anySize(random, 12)) {
			body += chunk(string(piece))
		}
		body += "0\r\n" + crcLine + "\r\n\r\n"
		start := int(at % uint32(len(body)))
		edited := body[:start] + inserted + body[min(start+int(removed), len(body)):]
		if len(edited) < 3 {
			t.Skip()
		}
		head := put + unsignedTrailer + announceCRC + fmt.Sprintf("x-amz-decoded-content-length: %d\r\n", len(data))
		expected, expectedErr := readErratically(t, withLength(head, edited), random, 0)
		want(t, edited != body || expectedErr == nil && bytes.Equal(expected, data), true)
		for _, raw := range []string{withLength(head, edited), withChunking(head, edited)} {
			got, err := readErratically(t, raw, random, 17)
			wantErr(t, err, expectedErr)
			want(t, err != nil || bytes.Equal(got, expected), true)
		}
	})
}

func TestSignedChunksSurviveBuffersLargerThanABulkRead(t *testing.T) {
	data := make([]byte, 3*bulkBytes+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	head, body := signedChunks(t, string(data), true)
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		got, err := readErratically(t, withLength(head, body), random, 21)
		wantErr(t, err, nil)
		want(t, bytes.Equal(got, data), true)

		// The first bytes of a chunk are never cut by a header.
		at := random.IntN(len(data)>>16) << 16
		tampered := strings.Replace(body, string(data[at:at+16]), "sixteen bad ones", 1)
		got, err = readErratically(t, withChunking(head, tampered), random, 21)
		wantErr(t, err, ErrSignatureDoesNotMatch)
		want(t, len(got) < at+64<<10, true)
	}
}
