package api

// This file is the vocabulary in which a row of the table of operations says what
// it needs. authorize.go derives every decision from that.

// permission is an action as policies name it.
type permission struct {
	action string
	// onVersion takes its place when a version is named. It is empty if none can be.
	onVersion string
}

func (p permission) on(versionID []byte) string {
	if len(versionID) > 0 && p.onVersion != "" {
		return p.onVersion
	}
	return p.action
}

// The permissions that more than one operation can call for.
var (
	readData      = permission{"s3:GetObject", "s3:GetObjectVersion"}
	writeData     = permission{action: "s3:PutObject"}
	deleteData    = permission{"s3:DeleteObject", "s3:DeleteObjectVersion"}
	overwriteData = permission{action: "s3:PutOverwriteObject"}
	writeReplica  = permission{action: "s3:ReplicateObject"}

	readTags   = permission{"s3:GetObjectTagging", "s3:GetObjectVersionTagging"}
	writeTags  = permission{"s3:PutObjectTagging", "s3:PutObjectVersionTagging"}
	deleteTags = permission{"s3:DeleteObjectTagging", "s3:DeleteObjectVersionTagging"}

	readRetention   = anyVersion("s3:GetObjectRetention")
	writeRetention  = anyVersion("s3:PutObjectRetention")
	bypassRetention = anyVersion("s3:BypassGovernanceRetention")
	readHold        = anyVersion("s3:GetObjectLegalHold")
	writeHold       = anyVersion("s3:PutObjectLegalHold")

	listKeys        = permission{action: "s3:ListBucket"}
	writeBucketTags = permission{action: "s3:PutBucketTagging"}
	writeOwnership  = permission{action: "s3:PutBucketOwnershipControls"}
	writeBucketLock = permission{action: "s3:PutBucketObjectLockConfiguration"}
)

// anyVersion is a permission that has one name for all of a key's versions.
func anyVersion(action string) permission { return permission{action, action} }

// needs is what a caller must be allowed before an operation's handler runs.
type needs struct {
	access access
	permission
	// veto need not be allowed, but stops the operation if it is denied.
	veto   permission
	traits trait
	// intends says what a request would do beyond its action. It may be nil.
	intends func(*call, *intent) error
}

// access is who may call an operation.
type access uint8

const (
	// bucketOwner admits the root of the addressed bucket's owner, and whom
	// policies grant the action.
	bucketOwner access = iota
	// anyTenant admits every root, and users whose groups grant the action.
	anyTenant
	// public leaves it to the handler to ask who is calling, if that matters.
	public
)

// trait is a set of the ways in which an operation is judged apart from others.
type trait uint8

const (
	// lists has its prefix, delimiter and max-keys as condition keys.
	lists trait = 1 << iota
	// perKey names its keys in its body, and is judged for each.
	perKey
	// tellsAbsence answers NoSuchKey, even without its permission, to those who may list the key.
	tellsAbsence
	// onPolicy is always open to the owner's root, and never to another tenant.
	onPolicy
	// stores needs room in the quota, and takes no version ID.
	stores
	// overwrites is held back, where the key exists, by a Deny of overwriteData.
	overwrites
	// hasEffects is judged for the effects of its intent too.
	hasEffects
)

func (n *needs) is(t trait) bool { return n.traits&t != 0 }

func may(action string, traits ...trait) needs {
	return permission{action: action}.needed(nil, traits...)
}

func (p permission) needed(intends func(*call, *intent) error, traits ...trait) needs {
	n := needs{permission: p, intends: intends}
	for _, t := range traits {
		n.traits |= t
	}
	return n
}

func tenantMay(action string) needs {
	return needs{access: anyTenant, permission: permission{action: action}}
}

// effect is a set of the things that a request does to an object.
type effect uint8

const (
	setsData effect = 1 << iota
	setsMarker
	setsTags
	dropsTags
	setsRetention
	setsHold
)

// effectPermissions has the permission of each effect, by whatever route it comes about.
var effectPermissions = [...]struct {
	effect effect
	permission
}{
	{setsData, writeData}, {setsMarker, deleteData}, {setsTags, writeTags},
	{dropsTags, deleteTags}, {setsRetention, writeRetention}, {setsHold, writeHold},
}
