package meta

// Settings is the part of a bucket's record that its owner changes. It is stored
// as one optional field, of uvarints in the order below, if any is not zero.
type Settings struct {
	Versioning Versioning
	// ObjectLock can be set only when the bucket is made. New versions then get
	// the default retention, if that has a mode: for so many days, or years.
	ObjectLock                bool
	DefaultMode               LockMode
	DefaultDays, DefaultYears int
	// Compliant marks a legacy compliant bucket, which the next three govern.
	Compliant             bool
	RetentionMinutes      int
	LegalHold, AutoDelete bool
	// Encrypt gives new objects managed keys by default.
	Encrypt     bool
	Consistency Consistency
	// LastAccessTime has reads record their time.
	LastAccessTime bool
	// Documents has bit 1<<kind set for each Document that the bucket has.
	// Revision rises with every change to one, so that caches notice.
	Documents, Revision int
	// Access is stored as a field of its own.
	Access Access
}

// Access is a bucket's public access block and ownership controls.
type Access uint8

// The bits of an Access. Their numbers are stored.
const (
	// HasPublicAccessBlock says that the bucket has one, even if it sets none of the next four.
	HasPublicAccessBlock Access = 1 << iota
	BlockPublicACLs
	IgnorePublicACLs
	BlockPublicPolicy
	RestrictPublicBuckets
	// HasOwnershipControls says that the bucket states BucketOwnerEnforced.
	HasOwnershipControls

	allAccess = HasOwnershipControls<<1 - 1
)

// Versioning is a bucket's versioning state.
type Versioning uint8

// The versioning states. Their numbers are stored.
const (
	Unversioned Versioning = iota
	VersioningEnabled
	VersioningSuspended
)

// LockMode is the mode of a retention.
type LockMode uint8

// The lock modes. Their numbers are stored.
const (
	NoRetention LockMode = iota
	Governance
	Compliance
)

// Consistency is a StorageGRID consistency level.
type Consistency uint8

// The consistency levels. Their numbers are stored.
const (
	ReadAfterNewWrite Consistency = iota
	ConsistencyAll
	StrongGlobal
	StrongSite
	Available
)

// Document is a kind of configuration that is stored beside a bucket's record.
type Document uint8

// The kinds of document. Their numbers are stored.
const (
	PolicyDocument Document = iota
	CORSDocument
	TaggingDocument
	LifecycleDocument
	NotificationDocument
	ReplicationDocument
	SearchDocument
	// DocumentKinds is the number of kinds.
	DocumentKinds
)

// Has reports whether the bucket has a document of the kind.
func (s *Settings) Has(kind Document) bool { return s.Documents&(1<<kind) != 0 }

// DocumentKey returns the key of one of the bucket's documents.
func (id BucketID) DocumentKey(kind Document) []byte {
	return append(append([]byte{bucketTable, 'g'}, id[:]...), byte(kind))
}

func (s *Settings) append(dst []byte) []byte {
	if *s == (Settings{}) {
		return dst
	}
	bit := func(set bool) int {
		if set {
			return 1
		}
		return 0
	}
	for _, n := range [...]int{
		int(s.Versioning), bit(s.ObjectLock), int(s.DefaultMode), s.DefaultDays, s.DefaultYears,
		bit(s.Compliant), s.RetentionMinutes, bit(s.LegalHold), bit(s.AutoDelete),
		bit(s.Encrypt), int(s.Consistency), bit(s.LastAccessTime), s.Documents, s.Revision,
	} {
		dst = appendInt(dst, n)
	}
	return dst
}

func (d *decoder) settings() Settings {
	const most = 1 << 53
	return Settings{
		Versioning(d.int(int(VersioningSuspended))), d.int(1) == 1, LockMode(d.int(int(Compliance))), d.int(most), d.int(most),
		d.int(1) == 1, d.int(most), d.int(1) == 1, d.int(1) == 1,
		d.int(1) == 1, Consistency(d.int(int(Available))), d.int(1) == 1, d.int(1<<DocumentKinds - 1), d.int(most), 0,
	}
}
