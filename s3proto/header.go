package s3proto

// Header names a well-known request header. Others are found with Request.Lookup.
type Header uint8

// The well-known headers, named without their x-amz- or x-ntap- prefix.
const (
	HeaderHost Header = iota
	HeaderAuthorization
	HeaderConnection
	HeaderContentLength
	HeaderTransferEncoding
	HeaderExpect
	HeaderDate
	HeaderRange
	HeaderIfMatch
	HeaderIfNoneMatch
	HeaderIfModifiedSince
	HeaderIfUnmodifiedSince
	HeaderIfRange
	HeaderCacheControl
	HeaderContentDisposition
	HeaderContentEncoding
	HeaderContentLanguage
	HeaderContentMD5
	HeaderContentType
	HeaderExpires
	HeaderAccept
	HeaderUserAgent
	HeaderReferer
	HeaderXForwardedFor
	HeaderOrigin
	HeaderAccessControlRequestMethod
	HeaderAccessControlRequestHeaders
	HeaderConsistencyControl
	HeaderSGTraceID
	HeaderAmzDate
	HeaderContentSHA256
	HeaderDecodedContentLength
	HeaderTrailer
	HeaderSecurityToken
	HeaderACL
	HeaderGrantFullControl
	HeaderGrantRead
	HeaderGrantReadACP
	HeaderGrantWrite
	HeaderGrantWriteACP
	HeaderObjectOwnership
	HeaderExpectedBucketOwner
	HeaderSourceExpectedBucketOwner
	HeaderMFA
	HeaderRequestPayer
	HeaderStorageClass
	HeaderWebsiteRedirectLocation
	HeaderWriteOffsetBytes
	HeaderTagging
	HeaderTaggingDirective
	HeaderMetadataDirective
	HeaderChecksumAlgorithm
	HeaderSDKChecksumAlgorithm
	HeaderChecksumMode
	HeaderChecksumType
	HeaderChecksumCRC32
	HeaderChecksumCRC32C
	HeaderChecksumCRC64NVME
	HeaderChecksumSHA1
	HeaderChecksumSHA256
	HeaderChecksumSHA512
	HeaderChecksumMD5
	HeaderChecksumXXHash64
	HeaderChecksumXXHash3
	HeaderChecksumXXHash128
	HeaderMultipartObjectSize
	HeaderCopySource
	HeaderCopySourceRange
	HeaderCopySourceIfMatch
	HeaderCopySourceIfNoneMatch
	HeaderCopySourceIfModifiedSince
	HeaderCopySourceIfUnmodifiedSince
	HeaderCopySourceSSECAlgorithm
	HeaderCopySourceSSECKey
	HeaderCopySourceSSECKeyMD5
	HeaderSSE
	HeaderSSEKMSKeyID
	HeaderSSEContext
	HeaderSSEBucketKeyEnabled
	HeaderSSECAlgorithm
	HeaderSSECKey
	HeaderSSECKeyMD5
	HeaderBucketObjectLockEnabled
	HeaderBucketObjectLockToken
	HeaderObjectLockMode
	HeaderObjectLockRetainUntilDate
	HeaderObjectLockLegalHold
	HeaderBypassGovernanceRetention
	HeaderObjectAttributes
	HeaderOptionalObjectAttributes
	HeaderMaxParts
	HeaderPartNumberMarker
	HeaderIfMatchSize
	HeaderIfMatchLastModifiedTime
	HeaderIfMatchInitiatedTime
	HeaderTransitionDefaultMinimumObjectSize
	HeaderSkipDestinationValidation
	HeaderConfirmRemoveSelfBucketAccess
	HeaderReplicationStatus
	HeaderSGReplica
	headerCount
)

var headerNames = [headerCount]string{
	HeaderHost:                               "host",
	HeaderAuthorization:                      "authorization",
	HeaderConnection:                         "connection",
	HeaderContentLength:                      "content-length",
	HeaderTransferEncoding:                   "transfer-encoding",
	HeaderExpect:                             "expect",
	HeaderDate:                               "date",
	HeaderRange:                              "range",
	HeaderIfMatch:                            "if-match",
	HeaderIfNoneMatch:                        "if-none-match",
	HeaderIfModifiedSince:                    "if-modified-since",
	HeaderIfUnmodifiedSince:                  "if-unmodified-since",
	HeaderIfRange:                            "if-range",
	HeaderCacheControl:                       "cache-control",
	HeaderContentDisposition:                 "content-disposition",
	HeaderContentEncoding:                    "content-encoding",
	HeaderContentLanguage:                    "content-language",
	HeaderContentMD5:                         "content-md5",
	HeaderContentType:                        "content-type",
	HeaderExpires:                            "expires",
	HeaderAccept:                             "accept",
	HeaderUserAgent:                          "user-agent",
	HeaderReferer:                            "referer",
	HeaderXForwardedFor:                      "x-forwarded-for",
	HeaderOrigin:                             "origin",
	HeaderAccessControlRequestMethod:         "access-control-request-method",
	HeaderAccessControlRequestHeaders:        "access-control-request-headers",
	HeaderConsistencyControl:                 "consistency-control",
	HeaderSGTraceID:                          "x-ntap-sg-trace-id",
	HeaderAmzDate:                            "x-amz-date",
	HeaderContentSHA256:                      "x-amz-content-sha256",
	HeaderDecodedContentLength:               "x-amz-decoded-content-length",
	HeaderTrailer:                            "x-amz-trailer",
	HeaderSecurityToken:                      "x-amz-security-token",
	HeaderACL:                                "x-amz-acl",
	HeaderGrantFullControl:                   "x-amz-grant-full-control",
	HeaderGrantRead:                          "x-amz-grant-read",
	HeaderGrantReadACP:                       "x-amz-grant-read-acp",
	HeaderGrantWrite:                         "x-amz-grant-write",
	HeaderGrantWriteACP:                      "x-amz-grant-write-acp",
	HeaderObjectOwnership:                    "x-amz-object-ownership",
	HeaderExpectedBucketOwner:                "x-amz-expected-bucket-owner",
	HeaderSourceExpectedBucketOwner:          "x-amz-source-expected-bucket-owner",
	HeaderMFA:                                "x-amz-mfa",
	HeaderRequestPayer:                       "x-amz-request-payer",
	HeaderStorageClass:                       "x-amz-storage-class",
	HeaderWebsiteRedirectLocation:            "x-amz-website-redirect-location",
	HeaderWriteOffsetBytes:                   "x-amz-write-offset-bytes",
	HeaderTagging:                            "x-amz-tagging",
	HeaderTaggingDirective:                   "x-amz-tagging-directive",
	HeaderMetadataDirective:                  "x-amz-metadata-directive",
	HeaderChecksumAlgorithm:                  "x-amz-checksum-algorithm",
	HeaderSDKChecksumAlgorithm:               "x-amz-sdk-checksum-algorithm",
	HeaderChecksumMode:                       "x-amz-checksum-mode",
	HeaderChecksumType:                       "x-amz-checksum-type",
	HeaderChecksumCRC32:                      "x-amz-checksum-crc32",
	HeaderChecksumCRC32C:                     "x-amz-checksum-crc32c",
	HeaderChecksumCRC64NVME:                  "x-amz-checksum-crc64nvme",
	HeaderChecksumSHA1:                       "x-amz-checksum-sha1",
	HeaderChecksumSHA256:                     "x-amz-checksum-sha256",
	HeaderChecksumSHA512:                     "x-amz-checksum-sha512",
	HeaderChecksumMD5:                        "x-amz-checksum-md5",
	HeaderChecksumXXHash64:                   "x-amz-checksum-xxhash64",
	HeaderChecksumXXHash3:                    "x-amz-checksum-xxhash3",
	HeaderChecksumXXHash128:                  "x-amz-checksum-xxhash128",
	HeaderMultipartObjectSize:                "x-amz-mp-object-size",
	HeaderCopySource:                         "x-amz-copy-source",
	HeaderCopySourceRange:                    "x-amz-copy-source-range",
	HeaderCopySourceIfMatch:                  "x-amz-copy-source-if-match",
	HeaderCopySourceIfNoneMatch:              "x-amz-copy-source-if-none-match",
	HeaderCopySourceIfModifiedSince:          "x-amz-copy-source-if-modified-since",
	HeaderCopySourceIfUnmodifiedSince:        "x-amz-copy-source-if-unmodified-since",
	HeaderCopySourceSSECAlgorithm:            "x-amz-copy-source-server-side-encryption-customer-algorithm",
	HeaderCopySourceSSECKey:                  "x-amz-copy-source-server-side-encryption-customer-key",
	HeaderCopySourceSSECKeyMD5:               "x-amz-copy-source-server-side-encryption-customer-key-md5",
	HeaderSSE:                                "x-amz-server-side-encryption",
	HeaderSSEKMSKeyID:                        "x-amz-server-side-encryption-aws-kms-key-id",
	HeaderSSEContext:                         "x-amz-server-side-encryption-context",
	HeaderSSEBucketKeyEnabled:                "x-amz-server-side-encryption-bucket-key-enabled",
	HeaderSSECAlgorithm:                      "x-amz-server-side-encryption-customer-algorithm",
	HeaderSSECKey:                            "x-amz-server-side-encryption-customer-key",
	HeaderSSECKeyMD5:                         "x-amz-server-side-encryption-customer-key-md5",
	HeaderBucketObjectLockEnabled:            "x-amz-bucket-object-lock-enabled",
	HeaderBucketObjectLockToken:              "x-amz-bucket-object-lock-token",
	HeaderObjectLockMode:                     "x-amz-object-lock-mode",
	HeaderObjectLockRetainUntilDate:          "x-amz-object-lock-retain-until-date",
	HeaderObjectLockLegalHold:                "x-amz-object-lock-legal-hold",
	HeaderBypassGovernanceRetention:          "x-amz-bypass-governance-retention",
	HeaderObjectAttributes:                   "x-amz-object-attributes",
	HeaderOptionalObjectAttributes:           "x-amz-optional-object-attributes",
	HeaderMaxParts:                           "x-amz-max-parts",
	HeaderPartNumberMarker:                   "x-amz-part-number-marker",
	HeaderIfMatchSize:                        "x-amz-if-match-size",
	HeaderIfMatchLastModifiedTime:            "x-amz-if-match-last-modified-time",
	HeaderIfMatchInitiatedTime:               "x-amz-if-match-initiated-time",
	HeaderTransitionDefaultMinimumObjectSize: "x-amz-transition-default-minimum-object-size",
	HeaderSkipDestinationValidation:          "x-amz-skip-destination-validation",
	HeaderConfirmRemoveSelfBucketAccess:      "x-amz-confirm-remove-self-bucket-access",
	HeaderReplicationStatus:                  "x-amz-replication-status",
	HeaderSGReplica:                          "x-ntap-sg-replica",
}

var headersByName = indexNames[Header](headerNames[:])

// String returns the header's name in lower case.
func (h Header) String() string { return headerNames[h] }

func indexNames[T ~uint8](names []string) map[string]T {
	index := make(map[string]T, len(names))
	for i, name := range names {
		index[name] = T(i)
	}
	return index
}
