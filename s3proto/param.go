package s3proto

// Param names a well-known query parameter.
type Param uint8

// The subresources: parameters that select an operation, and appear in Route.Subresources.
const (
	ParamABAC Param = iota
	ParamAccelerate
	ParamACL
	ParamAnalytics
	ParamAnnotation
	ParamAttributes
	ParamCORS
	ParamDelete
	ParamEncryption
	ParamIntelligentTiering
	ParamInventory
	ParamLegalHold
	ParamLifecycle
	ParamLocation
	ParamLogging
	ParamMetadataAnnotationTable
	ParamMetadataConfiguration
	ParamMetadataInventoryTable
	ParamMetadataJournalTable
	ParamMetadataTable
	ParamMetrics
	ParamNotification
	ParamObjectLock
	ParamOwnershipControls
	ParamPolicy
	ParamPolicyStatus
	ParamPublicAccessBlock
	ParamRenameObject
	ParamReplication
	ParamRequestPayment
	ParamRestore
	ParamRetention
	ParamSelect
	ParamSession
	ParamTagging
	ParamTorrent
	ParamUploadID
	ParamUploads
	ParamVersioning
	ParamVersions
	ParamWebsite
	ParamSGCompliance
	ParamSGConsistency
	ParamSGLastAccessTime
	ParamSGMetadataNotification
	ParamGridReplica
	ParamSGUsage
	// ParamSGUnknown stands for any other x-ntap-sg-* parameter, so that it is refused.
	ParamSGUnknown
	subresourceCount
)

// The parameters that only qualify an operation or sign a URL.
const (
	ParamPartNumber = subresourceCount + iota
	ParamVersionID
	ParamSelectType
	ParamResponseCacheControl
	ParamResponseContentDisposition
	ParamResponseContentEncoding
	ParamResponseContentLanguage
	ParamResponseContentType
	ParamResponseExpires
	ParamListType
	ParamPrefix
	ParamDelimiter
	ParamMarker
	ParamMaxKeys
	ParamEncodingType
	ParamContinuationToken
	ParamStartAfter
	ParamFetchOwner
	ParamKeyMarker
	ParamVersionIDMarker
	ParamUploadIDMarker
	ParamMaxUploads
	ParamMaxParts
	ParamPartNumberMarker
	ParamMaxBuckets
	ParamBucketRegion
	ParamID
	ParamAmzAlgorithm
	ParamAmzCredential
	ParamAmzDate
	ParamAmzExpires
	ParamAmzSignedHeaders
	ParamAmzSignature
	ParamAWSAccessKeyID
	ParamExpires
	ParamSignature
	paramCount
)

var paramNames = [paramCount]string{
	ParamABAC:                       "abac",
	ParamAccelerate:                 "accelerate",
	ParamACL:                        "acl",
	ParamAnalytics:                  "analytics",
	ParamAnnotation:                 "annotation",
	ParamAttributes:                 "attributes",
	ParamCORS:                       "cors",
	ParamDelete:                     "delete",
	ParamEncryption:                 "encryption",
	ParamIntelligentTiering:         "intelligent-tiering",
	ParamInventory:                  "inventory",
	ParamLegalHold:                  "legal-hold",
	ParamLifecycle:                  "lifecycle",
	ParamLocation:                   "location",
	ParamLogging:                    "logging",
	ParamMetadataAnnotationTable:    "metadataAnnotationTable",
	ParamMetadataConfiguration:      "metadataConfiguration",
	ParamMetadataInventoryTable:     "metadataInventoryTable",
	ParamMetadataJournalTable:       "metadataJournalTable",
	ParamMetadataTable:              "metadataTable",
	ParamMetrics:                    "metrics",
	ParamNotification:               "notification",
	ParamObjectLock:                 "object-lock",
	ParamOwnershipControls:          "ownershipControls",
	ParamPolicy:                     "policy",
	ParamPolicyStatus:               "policyStatus",
	ParamPublicAccessBlock:          "publicAccessBlock",
	ParamRenameObject:               "renameObject",
	ParamReplication:                "replication",
	ParamRequestPayment:             "requestPayment",
	ParamRestore:                    "restore",
	ParamRetention:                  "retention",
	ParamSelect:                     "select",
	ParamSession:                    "session",
	ParamTagging:                    "tagging",
	ParamTorrent:                    "torrent",
	ParamUploadID:                   "uploadId",
	ParamUploads:                    "uploads",
	ParamVersioning:                 "versioning",
	ParamVersions:                   "versions",
	ParamWebsite:                    "website",
	ParamSGCompliance:               "x-ntap-sg-compliance",
	ParamSGConsistency:              "x-ntap-sg-consistency",
	ParamSGLastAccessTime:           "x-ntap-sg-lastaccesstime",
	ParamSGMetadataNotification:     "x-ntap-sg-metadata-notification",
	ParamGridReplica:                "x-penstock-replica",
	ParamSGUsage:                    "x-ntap-sg-usage",
	ParamSGUnknown:                  "x-ntap-sg-*",
	ParamPartNumber:                 "partNumber",
	ParamVersionID:                  "versionId",
	ParamSelectType:                 "select-type",
	ParamResponseCacheControl:       "response-cache-control",
	ParamResponseContentDisposition: "response-content-disposition",
	ParamResponseContentEncoding:    "response-content-encoding",
	ParamResponseContentLanguage:    "response-content-language",
	ParamResponseContentType:        "response-content-type",
	ParamResponseExpires:            "response-expires",
	ParamListType:                   "list-type",
	ParamPrefix:                     "prefix",
	ParamDelimiter:                  "delimiter",
	ParamMarker:                     "marker",
	ParamMaxKeys:                    "max-keys",
	ParamEncodingType:               "encoding-type",
	ParamContinuationToken:          "continuation-token",
	ParamStartAfter:                 "start-after",
	ParamFetchOwner:                 "fetch-owner",
	ParamKeyMarker:                  "key-marker",
	ParamVersionIDMarker:            "version-id-marker",
	ParamUploadIDMarker:             "upload-id-marker",
	ParamMaxUploads:                 "max-uploads",
	ParamMaxParts:                   "max-parts",
	ParamPartNumberMarker:           "part-number-marker",
	ParamMaxBuckets:                 "max-buckets",
	ParamBucketRegion:               "bucket-region",
	ParamID:                         "id",
	ParamAmzAlgorithm:               "X-Amz-Algorithm",
	ParamAmzCredential:              "X-Amz-Credential",
	ParamAmzDate:                    "X-Amz-Date",
	ParamAmzExpires:                 "X-Amz-Expires",
	ParamAmzSignedHeaders:           "X-Amz-SignedHeaders",
	ParamAmzSignature:               "X-Amz-Signature",
	ParamAWSAccessKeyID:             "AWSAccessKeyId",
	ParamExpires:                    "Expires",
	ParamSignature:                  "Signature",
}

var paramsByName = indexNames[Param](paramNames[:])

// String returns the parameter's name as clients spell it.
func (p Param) String() string { return paramNames[p] }

// Subresources is a set of subresources: bit 1<<p stands for the Param p.
type Subresources uint64

// The build fails here if the subresources outgrow the set.
const _ Subresources = 1 << subresourceCount

// SubresourcesOf returns the set of the given subresources. It panics on a Param that is not one.
func SubresourcesOf(params ...Param) Subresources {
	var s Subresources
	for _, p := range params {
		if p >= subresourceCount {
			panic("s3proto: " + p.String() + " is not a subresource")
		}
		s |= 1 << p
	}
	return s
}

// Has reports whether p is in the set.
func (s Subresources) Has(p Param) bool { return s&(1<<p) != 0 }
