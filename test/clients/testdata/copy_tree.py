"""Uploads a tree with boto3's default settings and downloads it again."""

import pathlib
import sys

import boto3

endpoint, bucket = sys.argv[1:3]
source, target = map(pathlib.Path, sys.argv[3:5])

s3 = boto3.client("s3", endpoint_url=endpoint)
s3.create_bucket(Bucket=bucket)
for path in source.rglob("*"):
    if path.is_file():
        s3.upload_file(str(path), bucket, path.relative_to(source).as_posix())

for page in s3.get_paginator("list_objects_v2").paginate(Bucket=bucket):
    for entry in page["Contents"]:
        path = target / entry["Key"]
        path.parent.mkdir(parents=True, exist_ok=True)
        s3.download_file(bucket, entry["Key"], str(path))
    s3.delete_objects(Bucket=bucket, Delete={"Objects": [{"Key": entry["Key"]} for entry in page["Contents"]]})
s3.delete_bucket(Bucket=bucket)
