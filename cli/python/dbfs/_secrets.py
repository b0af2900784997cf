from base64 import b64decode
from typing import ClassVar, NamedTuple

from ._help import print_help
from ._notebook.redaction import redactor
from ._transport import Transport

ROUTE = "/api/2.0/secrets"


class SecretMetadata(NamedTuple):
    key: str


class SecretScope(NamedTuple):
    name: str

    def getName(self) -> str:
        return self.name


class SecretUtilities:
    """`dbutils.secrets`."""

    # By reference and value. One `DBUtils` may read a secret, and another mount with it.
    _given: ClassVar[dict[tuple[str, str], str]] = {}

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def get(self, scope: str, key: str) -> str:
        """A secret as text.

        A mount that is given it in extra_configs stores only its name, and so follows the secret's rotation.
        """
        text = self.getBytes(scope, key).decode(errors="replace")
        return self._given.setdefault((f"{{{{secrets/{scope}/{key}}}}}", text), text)

    def getBytes(self, scope: str, key: str) -> bytes:
        """A secret as bytes."""
        value = b64decode(self._transport.get(f"{ROUTE}/get", scope=scope, key=key)["value"])
        redactor.hide(value)
        return value

    def listScopes(self) -> list[SecretScope]:
        """The scopes."""
        return [SecretScope(row["name"]) for row in self._transport.get(f"{ROUTE}/scopes/list").get("scopes", [])]

    def list(self, scope: str) -> list[SecretMetadata]:
        """The keys in a scope."""
        rows = self._transport.get(f"{ROUTE}/list", scope=scope).get("secrets", [])
        return [SecretMetadata(row["key"]) for row in rows]

    def help(self, method: str | None = None) -> None:
        print_help("dbutils.secrets", self, method)


def reference_or(value: str) -> str:
    """The very string that `get` returned stands for its secret. An equal one, such as "true", does not."""
    return next((reference for (reference, _), text in SecretUtilities._given.copy().items() if text is value), value)
