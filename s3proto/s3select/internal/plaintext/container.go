package plaintext

import (
	"bytes"
	"strconv"
)

// sniffBytes is how much of an object's start tells its format: the size of a tar header.
const sniffBytes = 512

// Container names the format other than plain text that starts with head, if there is one.
func Container(head []byte) string {
	has := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	switch {
	case isTarHeader(head):
		return "a tar archive"
	case has("\x1f\x8b"):
		return "GZIP"
	case has("BZh") && len(head) >= 10 && (string(head[4:10]) == "1AY&SY" || string(head[4:10]) == "\x17rE8P\x90"):
		return "BZIP2"
	case has("PAR1\x15"), has("PAR1\x00"):
		return "Parquet"
	}
	for _, format := range [...]struct{ magic, name string }{
		{"PK\x03\x04", "a ZIP archive or an Excel workbook"},
		{"PK\x05\x06", "an empty ZIP archive"},
		{"\xd0\xcf\x11\xe0", "an Excel 97 workbook or another Office file"},
		{"7z\xbc\xaf\x27\x1c", "a 7-Zip archive"},
		{"Rar!\x1a\x07", "a RAR archive"},
		{"\x28\xb5\x2f\xfd", "Zstandard"},
		{"\xfd7zXZ\x00", "XZ"},
		{"\x04\x22\x4d\x18", "LZ4"},
		{"\xff\x06\x00\x00sNaPpY", "Snappy"},
		{"\x1f\x9d", "packed by Unix compress"},
		{"Obj\x01", "Avro"},
		{"ARROW1\x00\x00", "Arrow or Feather"},
		{"SQLite format 3\x00", "an SQLite database"},
		{"%PDF-", "a PDF document"},
		{`{\rtf1`, "an RTF document"},
		{"\x00\x05\x16\x07", "the file of attributes that macOS puts beside another"},
		{"version https://git-lfs.", "a Git LFS pointer to the real file"},
	} {
		if has(format.magic) {
			return format.name
		}
	}
	return ""
}

// isTarHeader goes by the checksum, since a header starts with a file's name and the oldest kind has no magic.
// The sum counts its own field as spaces.
func isTarHeader(head []byte) bool {
	if len(head) < sniffBytes || bytes.IndexByte(head[:sniffBytes], 0) < 0 {
		return false
	}
	field := head[148:156]
	sum := uint64(len(field)) * ' '
	for _, b := range head[:sniffBytes] {
		sum += uint64(b)
	}
	for _, b := range field {
		sum -= uint64(b)
	}
	stated, err := strconv.ParseUint(string(bytes.Trim(field, " \x00")), 8, 32)
	return err == nil && stated == sum
}
