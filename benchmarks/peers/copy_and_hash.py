"""copy_and_hash.py SOURCE TARGET: copy a file to the disk, and print its SHA-256."""

import hashlib
import os
import sys

digest = hashlib.sha256()
with open(sys.argv[1], "rb") as source, open(sys.argv[2], "wb") as target:
    while part := source.read(1 << 20):
        digest.update(part)
        target.write(part)
    target.flush()
    os.fsync(target.fileno())
print(digest.hexdigest())
