package policy

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Parse compiles a policy. It keeps no reference to the document.
func Parse(document []byte, kind Kind) (*Policy, error) {
	if len(document) > kind.MaxBytes() {
		return nil, fmt.Errorf("%w: the limit is %d bytes", errTooLarge, kind.MaxBytes())
	}
	value, err := decode(document)
	if err != nil {
		return nil, err
	}
	top, ok := value.(map[string]any)
	if !ok {
		return nil, invalid("it must be a JSON object")
	}
	if err := only(top, "Version", "Id", "Statement"); err != nil {
		return nil, err
	}
	if version, ok := top["Version"]; ok && version != "2012-10-17" && version != "2008-10-17" {
		return nil, invalid("Version must be 2012-10-17 or 2008-10-17")
	}
	statements, err := each("Statement", top["Statement"], kind.parseStatement)
	if err != nil {
		return nil, err
	}
	return &Policy{statements}, nil
}

func only(members map[string]any, known ...string) error {
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if !slices.Contains(known, name) {
			return invalid("the element %q is not supported here", name)
		}
	}
	return nil
}

func (k Kind) parseStatement(members map[string]any) (s statement, err error) {
	known := []string{"Sid", "Effect", "Action", "NotAction", "Condition"}
	namesPrincipals := k == Bucket || k == Trust
	if namesPrincipals {
		known = append(known, "Principal", "NotPrincipal")
	}
	if k != Trust {
		known = append(known, "Resource", "NotResource")
	}
	if err := only(members, known...); err != nil {
		return s, err
	}
	switch members["Effect"] {
	case "Allow":
		s.effect = Allow
	case "Deny":
		s.effect = Deny
	default:
		return s, invalid("Effect must be Allow or Deny")
	}
	if !namesPrincipals {
		s.principals = []principal{{kind: everyone}}
	} else if s.principals, s.notPrincipal, err = parsePrincipals(members); err != nil {
		return s, err
	}
	if block, ok := members["Condition"]; ok {
		if s.conditions, err = parseConditions(block); err != nil {
			return s, err
		}
	}
	if k == Trust {
		err = s.finishTrust(members)
		return s, err
	}
	if s.actions, s.notAction, err = parsePatterns(members, "Action", parseAction); err != nil {
		return s, err
	}
	s.resources, s.notResource, err = parsePatterns(members, "Resource", parseResource)
	return s, err
}

// either returns the element of the name, or the one that negates it.
func either(members map[string]any, name string) (value any, negated bool, err error) {
	value, plain := members[name]
	opposite, negated := members["Not"+name]
	if plain == negated {
		return nil, false, invalid("a statement needs either %s or Not%[1]s", name)
	}
	if negated {
		value = opposite
	}
	return value, negated, nil
}

func parsePatterns(members map[string]any, name string, compile func(string) (pattern, error)) ([]pattern, bool, error) {
	value, negated, err := either(members, name)
	if err != nil {
		return nil, false, err
	}
	patterns, err := each(name, value, compile)
	return patterns, negated, err
}

func parseResource(text string) (pattern, error) {
	path, ok := strings.CutPrefix(text, "arn:aws:s3:::")
	if text != "*" && (!ok || path == "") {
		return nil, invalid("the resource %q is not of the form arn:aws:s3:::bucket/key", text)
	}
	return parsePattern(path, true)
}

func parseAction(text string) (pattern, error) {
	if !strings.Contains(text, "$") {
		p, _ := parsePattern(strings.ToLower(text), true) // Only a variable can fail.
		for action := range strings.FieldsSeq(strings.ToLower(actions)) {
			if p.match("s3:" + action) {
				return p, nil
			}
		}
	}
	return nil, invalid("the action %q is not known", text)
}

// actions are StorageGRID's permissions, and last those of Amazon's for
// operations that StorageGRID's tables leave out.
const actions = `
CreateBucket DeleteBucket DeleteBucketMetadataNotification DeleteBucketPolicy DeleteReplicationConfiguration
GetBucketAcl GetBucketCompliance GetBucketConsistency GetBucketCORS GetEncryptionConfiguration
GetBucketLastAccessTime GetBucketLocation GetBucketMetadataNotification GetBucketNotification
GetBucketObjectLockConfiguration GetBucketPolicy GetBucketTagging GetBucketVersioning GetLifecycleConfiguration
GetReplicationConfiguration ListAllMyBuckets ListBucket ListBucketMultipartUploads ListBucketVersions
PutBucketCompliance PutBucketConsistency PutBucketCORS PutEncryptionConfiguration PutBucketLastAccessTime
PutBucketMetadataNotification PutBucketNotification PutBucketObjectLockConfiguration PutBucketPolicy
PutBucketTagging PutBucketVersioning PutLifecycleConfiguration PutReplicationConfiguration ReplicateObject

AbortMultipartUpload BypassGovernanceRetention DeleteObject DeleteObjectTagging DeleteObjectVersion
DeleteObjectVersionTagging GetObject GetObjectAcl GetObjectLegalHold GetObjectRetention GetObjectTagging
GetObjectVersion GetObjectVersionTagging ListMultipartUploadParts PutObject PutObjectLegalHold
PutObjectRetention PutObjectTagging PutObjectVersionTagging PutOverwriteObject RestoreObject

GetObjectAttributes GetObjectVersionAcl GetObjectVersionAttributes PutBucketAcl PutObjectAcl PutObjectVersionAcl`
