package plaintext

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/penstock/penstock/s3proto/s3select/internal/record"
)

// encodingBytes is how much of the text tells its encoding.
const encodingBytes = 16

// sniff judges the first bytes of the text. The byte order is nil for UTF-8.
func sniff(head []byte) (order binary.ByteOrder, markBytes int, err error) {
	has := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	switch found := Container(head); found {
	case "":
	case "GZIP", "BZIP2":
		return nil, 0, record.Refuse("InvalidCompressionFormat",
			"The data is %s, not text. Set CompressionType to %[1]s, or if it is set, compress the object only once.", found)
	case "Parquet":
		return nil, 0, record.Refuse("InvalidDataSource", "The object is Parquet, not text. Name Parquet in InputSerialization.")
	default:
		return nil, 0, record.Refuse("InvalidCompressionFormat", "The object is %s, not plain text. Store the text itself, as it is or in GZIP or BZIP2.", found)
	}
	if text := bytes.TrimRight(head, padding); len(text) > 0 && len(head)-len(text) > utf8.UTFMax {
		head = text
	}
	head = head[:min(len(head), encodingBytes)]
	switch {
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"), bytes.Count(head, []byte{0, 0, 0}) >= max(1, len(head)/4):
		return nil, 0, record.Refuse("InvalidTextEncoding", "The object seems to be UTF-32 or binary data. Save it as UTF-8.")
	case has("\xef\xbb\xbf"):
		return nil, 3, nil
	case has("\xff\xfe"):
		return binary.LittleEndian, 2, nil
	case has("\xfe\xff"):
		return binary.BigEndian, 2, nil
	case looksUTF16(head):
		return nil, 0, record.Refuse("InvalidTextEncoding",
			"The object seems to be UTF-16 without a byte-order mark. Save it as UTF-8, or with the mark.")
	}
	return nil, 0, nil
}

// looksUTF16 reports whether most pairs of bytes have the same high byte, one that text
// has no use for: that of the Latin, Greek, Cyrillic, Hebrew or Arabic letters.
func looksUTF16(head []byte) bool {
	var low [2]int
	for i, b := range head {
		if b <= 6 {
			low[i%2]++
		}
	}
	pairs := len(head) / 2
	return bytes.IndexByte(head, 0) >= 0 && pairs > 1 && max(low[0], low[1]) > pairs*3/4
}

// utf16Reader is written out because x/text replaces broken surrogates silently.
type utf16Reader struct {
	r         io.Reader
	bigEndian bool
	in        []byte // read and not yet decoded
	out       bytes.Buffer
	offset    int64 // of in, within the text
	err       error
}

func newUTF16(r io.Reader, order binary.ByteOrder) *utf16Reader {
	return &utf16Reader{r: r, bigEndian: order == binary.BigEndian, in: make([]byte, 0, readBytes), offset: 2}
}

func (u *utf16Reader) Read(p []byte) (int, error) {
	for u.out.Len() == 0 {
		if u.err != nil {
			return 0, u.err
		}
		n, err := u.r.Read(u.in[len(u.in):cap(u.in)])
		u.in, u.err = u.in[:len(u.in)+n], err
		u.decode()
		if errors.Is(u.err, io.EOF) && len(u.in) > 0 {
			u.err = record.Refuse("InvalidTextEncoding", "The UTF-16 text ends in the middle of a character, at byte %d.", u.offset)
		}
	}
	return u.out.Read(p)
}

func (u *utf16Reader) unit(i int) rune {
	if u.bigEndian {
		return rune(binary.BigEndian.Uint16(u.in[i:]))
	}
	return rune(binary.LittleEndian.Uint16(u.in[i:]))
}

func (u *utf16Reader) decode() {
	u.out.Grow(len(u.in) / 2 * 3)
	out, i := u.out.AvailableBuffer(), 0
	for ; i+2 <= len(u.in); i += 2 {
		c := u.unit(i)
		if utf16.IsSurrogate(c) {
			if i+4 > len(u.in) {
				break
			}
			if c = utf16.DecodeRune(c, u.unit(i+2)); c == utf8.RuneError {
				u.err = record.Refuse("InvalidTextEncoding", "The UTF-16 text has half a surrogate pair at byte %d.", u.offset+int64(i))
				break
			}
			i += 2
		}
		out = utf8.AppendRune(out, c)
	}
	u.out.Write(out)
	u.offset += int64(i)
	u.in = u.in[:copy(u.in, u.in[i:])]
}
