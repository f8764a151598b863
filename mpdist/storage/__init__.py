"""Bytes on disk or in a bucket: retries, errors and secrets."""
