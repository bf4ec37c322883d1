"""Reads a JSON list of base64 messages, and prints what Python's email package finds in each."""
import base64
import json
import sys
from email import message_from_bytes, policy


def describe(raw):
    message = message_from_bytes(raw, policy=policy.default)
    defects, leaves = [], []
    for part in message.walk():
        if not part.is_multipart():
            content = base64.b64encode(part.get_payload(decode=True)).decode()
            # get_filename() would trim the name.
            filename = part["content-disposition"].params.get("filename") if "content-disposition" in part else None
            leaves.append({"type": part.get_content_type(), "filename": filename, "content": content})
        defects += [repr(defect) for defect in part.defects]
        defects += [f"{name}: {defect!r}" for name, value in part.items() for defect in value.defects]
    addresses = {name: [one.addr_spec for one in message[name].addresses] for name in ("from", "to", "cc") if name in message}
    return {"defects": defects, "subject": message["subject"], "addresses": addresses, "leaves": leaves}


json.dump([describe(base64.b64decode(raw)) for raw in json.load(sys.stdin)], sys.stdout)
