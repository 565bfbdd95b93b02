"""Uploads with a signature that covers Expect, as some SDKs make it and boto3 does not."""

import io
import sys

import boto3
import botocore.auth

endpoint, bucket = sys.argv[1:3]
botocore.auth.SIGNED_HEADERS_BLACKLIST.remove("expect")
signatures = []

s3 = boto3.client("s3", endpoint_url=endpoint)
s3.meta.events.register("before-send.s3.PutObject", lambda request, **_: signatures.append(request.headers["Authorization"]))
s3.put_object(Bucket=bucket, Key="k", Body=io.BytesIO(b"data"))
assert b"expect;" in signatures[0], signatures
assert s3.get_object(Bucket=bucket, Key="k")["Body"].read() == b"data"
