package ceiling

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/minio/sha256-simd"

	"github.com/penstock/penstock/checksum"
	"github.com/penstock/penstock/erasure"
)

const (
	blockBytes = 256 << 10
	maxLanes   = 16
)

// A stream works on its block again and again, for as long as more says so.
// It tells more how many bytes it has done since the last call.
type stream func(block []byte, more func(doneBytes int) bool) error

type load struct {
	name    string
	streams int
	stream  stream
}

func processorLoads(cores int, scalar, lanes *checksum.Engine, coder *erasure.Coder, scheme erasure.Scheme) []load {
	loads := []load{
		{md5OneStream, 1, md5Stream(scalar)},
		{md5Scalar, cores, md5Stream(scalar)},
		{md5Lanes, cores * maxLanes, md5Stream(lanes)},
		{sha256Streams, cores, func(block []byte, more func(int) bool) error {
			return writeWhile(sha256.New(), block, more)
		}},
		{blockSums, cores, func(block []byte, more func(int) bool) error {
			for ok := true; ok; ok = more(len(block)) {
				block[0] = byte(checksum.Block([16]byte{}, 0, 0, block))
			}
			return nil
		}},
	}
	if scheme.Parity > 0 {
		loads = append(loads, load{reedSolomon, cores, parityStream(coder, scheme)})
	}
	return append(loads, load{loopback, cores, loopbackStream})
}

// measure returns the bytes a second of all streams together.
func (l load) measure(ctx context.Context, duration time.Duration) (float64, error) {
	blocks := make([]byte, l.streams*blockBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(blocks)
	errs := make([]error, l.streams)
	var total atomic.Int64
	var running sync.WaitGroup
	start := time.Now()
	for i := range l.streams {
		running.Go(func() {
			done := 0
			errs[i] = l.stream(blocks[i*blockBytes:][:blockBytes], func(n int) bool {
				done += n
				return time.Since(start) < duration && ctx.Err() == nil
			})
			total.Add(int64(done))
		})
	}
	running.Wait()
	return float64(total.Load()) / time.Since(start).Seconds(), errors.Join(append(errs, ctx.Err())...)
}

func writeWhile(w io.Writer, block []byte, more func(int) bool) error {
	for {
		if n, err := w.Write(block); err != nil || !more(n) {
			return err
		}
	}
}

func md5Stream(engine *checksum.Engine) stream {
	return func(block []byte, more func(int) bool) error {
		digest := engine.NewDigest(1 << 40)
		defer digest.Release()
		return writeWhile(digest, block, more)
	}
}

func parityStream(coder *erasure.Coder, scheme erasure.Scheme) stream {
	return func(block []byte, more func(int) bool) error {
		shards := make([][]byte, scheme.Shards())
		for i := range shards {
			shards[i] = append([]byte(nil), block...)
		}
		for {
			if err := coder.Encode(shards); err != nil || !more(scheme.Data*len(block)) {
				return err
			}
		}
	}
}

// loopbackStream is both ends of a connection, as a benchmark on the server's
// own machine is.
func loopbackStream(block []byte, more func(int) bool) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	sender, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return err
	}
	receiver, err := listener.Accept()
	if err != nil {
		return errors.Join(err, sender.Close())
	}
	var receiving sync.WaitGroup
	receiving.Go(func() {
		defer receiver.Close()
		// io.Discard would read 8 KiB at a time.
		for buffer := make([]byte, blockBytes); ; {
			if _, err := receiver.Read(buffer); err != nil {
				return
			}
		}
	})
	defer receiving.Wait()
	return errors.Join(writeWhile(sender, block, more), sender.Close())
}
