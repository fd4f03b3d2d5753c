"""`python -m ctrl.formats.json_schema` prints the JSON Schema of our network file, for editors."""

import json

from ctrl.formats.native_schema import NetworkFile


def json_schema() -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **NetworkFile.model_json_schema()}
    return json.dumps(schema, indent=2)


if __name__ == "__main__":
    print(json_schema())
