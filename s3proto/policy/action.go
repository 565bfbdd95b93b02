package policy

import (
	"slices"
	"strings"
)

// level is a set of the things that a permission can be about.
type level uint8

const (
	// onAccount and onNewBucket are asked about where there is no bucket, and so no bucket policy.
	onAccount level = 1 << iota
	onNewBucket
	onBucket
	onObject
)

// keySet has bit 1<<k set for each Key k.
type keySet uint32

const (
	callerKeys  keySet = 1<<SourceIP | 1<<Username | 1<<SecureTransport
	listingKeys        = callerKeys | 1<<Prefix | 1<<Delimiter | 1<<MaxKeys
	objectKeys         = callerKeys | 1<<ExistingObjectTag
	readingKeys        = objectKeys | 1<<CustomerAlgorithm | 1<<CopySource | 1<<MetadataDirective
	writingKeys        = readingKeys | 1<<RequestObjectTag | 1<<LockMode | 1<<RemainingRetentionDays | 1<<ServerSideEncryption
)

// permission is an action, with what it is about and the condition keys that its requests can have.
type permission struct {
	name, lowerName string
	level           level
	keys            keySet
}

// permissions are StorageGRID's, and Amazon's for operations that StorageGRID's tables leave out.
var permissions = slices.Concat(
	permissionsOn(onAccount, callerKeys, "ListAllMyBuckets"),
	permissionsOn(onNewBucket, callerKeys, "CreateBucket"),
	permissionsOn(onBucket, listingKeys, "ListBucket ListBucketVersions"),
	permissionsOn(onBucket, callerKeys, `
		DeleteBucket DeleteBucketMetadataNotification DeleteBucketPolicy DeleteReplicationConfiguration
		GetBucketAcl GetBucketCompliance GetBucketConsistency GetBucketCORS GetBucketLastAccessTime GetBucketLocation
		GetBucketMetadataNotification GetBucketNotification GetBucketObjectLockConfiguration GetBucketOwnershipControls
		GetBucketPolicy GetBucketPolicyStatus GetBucketPublicAccessBlock GetBucketTagging GetBucketVersioning
		GetEncryptionConfiguration GetLifecycleConfiguration GetReplicationConfiguration ListBucketMultipartUploads
		PutBucketAcl PutBucketCompliance PutBucketConsistency PutBucketCORS PutBucketLastAccessTime
		PutBucketMetadataNotification PutBucketNotification PutBucketObjectLockConfiguration PutBucketOwnershipControls
		PutBucketPolicy PutBucketPublicAccessBlock PutBucketTagging PutBucketVersioning
		PutEncryptionConfiguration PutLifecycleConfiguration PutReplicationConfiguration`),
	permissionsOn(onObject, objectKeys, `
		AbortMultipartUpload DeleteObject DeleteObjectTagging DeleteObjectVersion DeleteObjectVersionTagging
		GetObjectAcl GetObjectVersionAcl ListMultipartUploadParts PutObjectAcl PutObjectVersionAcl RestoreObject`),
	permissionsOn(onObject, readingKeys, `
		GetObject GetObjectAttributes GetObjectLegalHold GetObjectRetention GetObjectTagging
		GetObjectVersion GetObjectVersionAttributes GetObjectVersionTagging`),
	permissionsOn(onObject, objectKeys|1<<LockMode|1<<RemainingRetentionDays, "BypassGovernanceRetention"),
	permissionsOn(onObject, writingKeys, `
		PutObject PutObjectLegalHold PutObjectRetention PutObjectTagging PutObjectVersionTagging
		PutOverwriteObject ReplicateObject`),
)

func permissionsOn(l level, keys keySet, names string) (list []permission) {
	for name := range strings.FieldsSeq(names) {
		list = append(list, permission{"s3:" + name, "s3:" + strings.ToLower(name), l, keys})
	}
	return list
}

// Actions returns every S3 action that a policy may name.
func Actions() []string {
	names := make([]string, len(permissions))
	for i := range permissions {
		names[i] = permissions[i].name
	}
	return names
}

func parseAction(text string) (pattern, error) {
	if !strings.Contains(text, "$") {
		p, _ := parsePattern(strings.ToLower(text), true) // Only a variable can fail.
		if slices.ContainsFunc(permissions, func(known permission) bool { return p.matches(known.lowerName) }) {
			return p, nil
		}
	}
	return nil, invalid("the action %q is not known", text)
}

// otherServices are those that tools name in a session policy beside S3. They are
// listed, so that a misspelt "s3" is still refused.
var otherServices = strings.Fields(`
	athena cloudwatch dynamodb ec2 ecr glue iam kinesis kms lakeformation lambda logs
	s3-object-lambda s3-outposts s3express s3tables secretsmanager sns sqs ssm sts`)

// dropOtherServices removes from a session policy's statement what is about
// another service of Amazon's, and reports whether anything is left to apply.
func dropOtherServices(members map[string]any) (left bool) {
	isOther := func(service string) bool { return slices.Contains(otherServices, strings.ToLower(service)) }
	otherAction := func(text string) bool {
		service, _, named := strings.Cut(text, ":")
		return named && isOther(service)
	}
	otherResource := func(text string) bool {
		parts := strings.SplitN(text, ":", 4)
		return len(parts) == 4 && parts[0] == "arn" && isOther(parts[2])
	}
	return dropItems(members, "Action", otherAction) && dropItems(members, "Resource", otherResource)
}

// dropItems removes items from an element or its negation. What is malformed stays, to be refused.
func dropItems(members map[string]any, name string, drop func(string) bool) (left bool) {
	value, negated, err := either(members, name)
	items := asList(value)
	if err != nil || len(items) == 0 {
		return true
	}
	items = slices.DeleteFunc(items, func(item any) bool {
		text, _ := item.(string)
		return drop(text)
	})
	switch {
	case !negated:
		members[name] = items
		return len(items) > 0
	case len(items) > 0:
		members["Not"+name] = items
	default: // Nothing of S3 is excepted.
		delete(members, "Not"+name)
		members[name] = "*"
	}
	return true
}
