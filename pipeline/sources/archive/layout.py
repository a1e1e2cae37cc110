"""Describes a stream of documents as one real archive has it."""

from dataclasses import dataclass, field

from ...measurements.mesh import Span
from ...records.encoding import Json
from .paging import Field
from .profiles import FieldRole


@dataclass(frozen=True)
class Layout:
    """One stream of a profile, with the index and the fields that really exist."""

    name: str  # of the stream
    index: str
    fields: dict[FieldRole, list[Field]]  # best first; a role's list may be empty
    values: list[FieldRole]  # what is measured, as far as it has a field
    unwanted: Json | None = None  # a query for documents to leave out
    path_fields: dict[FieldRole, str] = field(default_factory=dict)  # the name in `_source` of each part of a path
    test: str | None = None  # the kind of test that its links get
    part: str = ""  # tells apart the layouts of a stream whose indices are mapped in several ways
    counts_streams: bool = False  # whether any of the stream's indices says how many streams a TCP test has
    unreadable: tuple[str, ...] = ()  # the stream's indices that are closed or have lost shards

    @property
    def key(self) -> str:
        """The name under which the cache keeps its counts of this layout's documents."""
        return self.name + self.part

    @property
    def time_field(self) -> str:
        return self.best_field(FieldRole.TIMESTAMP)

    @property
    def has_throughput(self) -> bool:
        return FieldRole.THROUGHPUT in self.values

    @property
    def has_reverse_tests(self) -> bool:
        """Whether a document may say that its destination sent, so that its link has the ends the other way round."""
        return bool(self.fields_of(FieldRole.REVERSE))

    def best_field(self, role: FieldRole) -> str:
        """Return the name of the first field of a role that has some."""
        return self.fields[role][0].name

    def fields_of(self, *roles: FieldRole) -> list[Field]:
        """Return the fields of these roles in order, each once."""
        fields: list[Field] = []
        for role in roles:
            fields += self.fields.get(role, [])
        return list(dict.fromkeys(fields))

    def start_of(self, span: Span) -> int:
        """Return where the span starts for this stream. Throughput is sparse, so it reaches further back."""
        return span.throughput_start if self.has_throughput else span.start
