"""The tags file: where the server is, and which node stands for which signal."""

import json
import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Protocol, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find, fold, quoted
from sysid_mpc.common.settings import Settings, read_toml
from sysid_mpc.live.node_ids import Node
from sysid_mpc.live.signal_tags import DisturbanceTags, InputTags, OutputTags, SignalTags

PASSWORD, KEY_PASSWORD = "SYSID_MPC_OPCUA_PASSWORD", "SYSID_MPC_OPCUA_KEY_PASSWORD"
"""The environment variables that hold the secrets. No file does."""

_Tag = TypeVar("_Tag")
_Finite = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class Signals(Protocol):
    """Whatever names a plant's signals: a model, or the tags themselves."""

    @property
    def inputs(self) -> Collection[str]: ...

    @property
    def outputs(self) -> Collection[str]: ...

    @property
    def disturbances(self) -> Collection[str]: ...


class Security(Settings):
    """Sign and encrypt, with the one server whose certificate is given. A user's password is never sent otherwise."""

    certificate: Path
    private_key: Path
    server_certificate: Path
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    user: Annotated[str, Field(min_length=1)] | None = None


class Tags(Settings):
    """`timeout` is in real seconds. Other times are the plant's, of which `time_scale` pass in a real second."""

    endpoint: str
    time_scale: _Finite = 1.0
    timeout: _Finite = 5.0
    stale_after: Annotated[float, Field(gt=0)] | None = None
    blind_after: _Finite | None = None
    heartbeat: Node | None = None
    enabled: Node | None = None
    status: Node | None = None
    security: Security | None = None
    inputs: dict[str, InputTags]
    outputs: dict[str, OutputTags]
    disturbances: dict[str, DisturbanceTags] = Field(default_factory=dict)

    @field_validator("endpoint")
    @classmethod
    def _check_endpoint(cls, endpoint: str) -> str:
        if "@" in endpoint:
            raise ValueError(f"Take the user and password out. Give user under [security], and set {PASSWORD}.")
        try:
            parts = urlsplit(endpoint := endpoint.strip())
            if parts.scheme == "opc.tcp" and parts.hostname and parts.port:
                return endpoint
        except ValueError:
            pass
        raise ValueError('Give it in the form "opc.tcp://host:port".')

    @model_validator(mode="after")
    def _check_writes(self) -> Self:
        if node := self.ambiguous_node():
            raise ValueError(f'"{node}" stands for two signals. Give each its own node.')
        return self

    @property
    def signals(self) -> dict[str, SignalTags]:
        """Every signal's table, by its name."""
        return {**self.inputs, **self.outputs, **self.disturbances}

    @property
    def nodes_read(self) -> list[str]:
        """Those read every cycle. An input's `write` is among them, to see whether someone else has written it."""
        nodes = [node for tag in self.signals.values() for node in tag.nodes(tag.READ)]
        return [n for n in dict.fromkeys([*nodes, *(tag.write for tag in self.inputs.values()), self.enabled]) if n]

    @property
    def nodes_written(self) -> list[str]:
        nodes = [node for tag in self._tables for node in tag.nodes(tag.WRITTEN)]
        return [node for node in (*nodes, self.heartbeat, self.status) if node]

    def ambiguous_node(self, identity: Callable[[str], str] = str) -> str | None:
        """A node that a slip of the pen has given two meanings, so that a write would reach the wrong signal.

        `identity` gives all spellings of a node the same id. An input may be read back from the node that it writes.
        """
        inputs = self.inputs.values()
        read = [node for tag in self._tables for node in tag.nodes(tuple(k for k in tag.READ if k != "readback"))]
        read += [tag.readback for tag in inputs if identity(tag.readback) != identity(tag.write)]
        written, readbacks = self.nodes_written, [tag.readback for tag in inputs]
        for nodes, among in ((written, [*written, *read, self.enabled]), (readbacks, readbacks)):
            uses = Counter(identity(node) for node in among if node)
            if twice := [node for node in nodes if uses[identity(node)] > 1]:
                return twice[0]
        return None

    @property
    def _tables(self) -> list[SignalTags]:
        """Also those of a name that one model has as an input and another as a disturbance."""
        return [*self.inputs.values(), *self.outputs.values(), *self.disturbances.values()]

    def of(self, model: Signals) -> Self:
        """The tags of this model's signals alone, under its names and in its order."""
        inputs, outputs = _pick(self.inputs, model.inputs, "inputs"), _pick(self.outputs, model.outputs, "outputs")
        disturbances = _pick(self.disturbances, model.disturbances, "disturbances")
        return self.model_copy(update={"inputs": inputs, "outputs": outputs, "disturbances": disturbances})

    def as_toml(self) -> str:
        """The text of a tags file."""
        return "".join(_lines(self.model_dump(mode="json", exclude_unset=True, exclude_none=True), ()))


def read_tags(path: str | os.PathLike[str], model: Signals | None = None) -> Tags:
    """The model's tags, or all. Files that they name are looked for beside the tags file."""
    table = read_toml(path)
    for keys in (table, table.get("security")):
        if isinstance(keys, dict) and any("password" in fold(key) for key in keys):
            raise SettingsError(f"{path}: passwords do not belong in a file. Set {PASSWORD} or {KEY_PASSWORD}.")
    tags = Tags.parse(table, str(path))
    if tags.security:
        files = {key: Path(path).parent / value for key, value in tags.security if isinstance(value, Path)}
        tags = tags.model_copy(update={"security": tags.security.model_copy(update=files)})
    try:
        return tags.of(model or tags)
    except SettingsError as cause:
        raise SettingsError(f"{path}: {cause}") from None


def _pick(tables: Mapping[str, _Tag], names: Collection[str], role: str) -> dict[str, _Tag]:
    known = list(tables)
    if missing := [name for name in names if fold(name) not in map(fold, known)]:
        raise SettingsError(
            f"The model's {role} {quoted(missing)} have no nodes; there are some for [{quoted(known)}]. "
            f"Add a table [{role}.{_key(missing[0])}], or rename one."
        )
    picked = [known[find(name, known, "signal")] for name in names]
    if len(set(picked)) < len(picked):
        raise SettingsError(f"The model's {role} {quoted(names)} need a table each, spelt exactly.")
    return {name: tables[key] for name, key in zip(names, picked, strict=True)}


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _lines(table: dict[str, Any], path: tuple[str, ...]) -> list[str]:
    lines = [f"{key} = {json.dumps(x, ensure_ascii=False)}\n" for key, x in table.items() if not isinstance(x, dict)]
    lines = [f"\n[{'.'.join(path)}]\n", *lines] if path and lines else lines
    return lines + [line for key, x in table.items() if isinstance(x, dict) for line in _lines(x, (*path, _key(key)))]
