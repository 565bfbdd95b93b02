package meta

// Bucket is a bucket's record:
//
//	version (1 byte), ID (16 bytes), creation time, owner, region, optional fields:
//	  27  the Settings, but for their Access
//	  33  the Access
//
// Times are uvarints of Unix milliseconds, and strings follow their length.
// Every write to a bucket is conditional on this record, so a setting that
// governs writes belongs here, as an optional field.
type Bucket struct {
	ID            BucketID
	CreatedMillis int64
	Owner         string
	Region        string
	Settings
}

// Append appends the record to dst.
func (b *Bucket) Append(dst []byte) []byte {
	dst = append(append(dst, recordVersion), b.ID[:]...)
	dst = appendBytes(appendBytes(appendInt(dst, b.CreatedMillis), b.Owner), b.Region)
	dst = appendField(dst, tagSettings, b.append(nil))
	if b.Access != 0 {
		dst = appendField(dst, tagAccess, appendInt(nil, int(b.Access)))
	}
	return dst
}

// Decode reads a record into b.
func (b *Bucket) Decode(record []byte) error {
	d, err := openRecord(record, "bucket")
	if err != nil {
		return err
	}
	*b = Bucket{ID: d.id(), CreatedMillis: d.int64(), Owner: string(d.bytes()), Region: string(d.bytes())}
	return d.fields("bucket", func(tag uint64, value []byte) bool {
		field := decoder{rest: value}
		switch tag {
		case tagSettings:
			b.Settings = field.settings()
		case tagAccess:
			b.Access = Access(field.int(int(allAccess)))
		default:
			return false
		}
		d.absorb(field)
		return true
	})
}

// AppendCount appends the record of a number of buckets.
func AppendCount(dst []byte, n int64) []byte { return appendInt(dst, n) }

// DecodeCount is the inverse of AppendCount.
func DecodeCount(record []byte) (int64, error) {
	d := decoder{rest: record}
	n := d.int64()
	return n, d.finish("bucket count")
}
