"""What one dataset has asked of one server: fresh at first, and failed for good once it fails."""

from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import quote

from changedet.io import vsi
from changedet.io.remote.retries import Failure, attempt, forget, persist


@dataclass(eq=False)
class Server:
    """The files under ``root``, which is empty for this machine's.

    A signed ``query`` goes with each of them, so headers and sidecars get it too. ``options``
    are those of a ``/vsicurl?...&url=`` name. ``absent`` has the answer for each file not found.
    """

    root: str
    query: str = ""
    options: str = ""
    failure: tuple[str, Failure] | None = None
    absent: dict[str, Failure] = field(default_factory=dict)
    read_past_end: bool = False
    _asked: set[str] = field(default_factory=set)
    _known_file: str | None = None
    _denies_absent_files: bool = False
    _was_denied: bool = False

    def path(self, file: str) -> str:
        """GDAL's name for a file."""
        address = self.root + file + self.query
        return self.options + quote(address, safe="") if self.options else address

    def find(self, file: str, request: Callable[[], object]) -> bool:
        """Whether a request for a file found it. Any answer but yes or no is a failure."""
        if not self.root:
            return bool(request())
        if self.failure or file in self.absent:
            return False
        path = self.path(file)
        if file not in self._asked:
            self._asked.add(file)
            forget(path)
        failure = persist(path, request, may_lack=True)
        if failure and failure.is_denial and not self._denies_absent_files:
            forget(path)  # Ask once more: a sidecar must not go missing by a passing fault.
            failure = persist(path, request, may_lack=True)
            self._denies_absent_files = failure is not None
        if failure is None:
            self._known_file = self._known_file or (None if file.endswith("/") else file)
        elif failure.means_absent:
            self.absent[file] = failure
            self._was_denied |= failure.is_denial
        else:
            self.failure = file, failure
        return failure is None

    def fetch(self, file: str, request: Callable[[], object]) -> bool:
        """Whether a request for part of a file succeeded."""
        if not self.root:
            return bool(request())
        if not self.failure and (failure := persist(self.path(file), request)):
            self.failure = file, failure
        return not self.failure

    def try_once(self, request: Callable[[], object]) -> bool:
        """For a request that is only a short cut."""
        return not self.failure and attempt(request) is None

    def confirm_access(self) -> None:
        """Once a signature has expired, every file is denied, and so passes for absent."""
        if self._was_denied and self._known_file is not None:
            self._was_denied = False
            path = self.path(self._known_file)
            forget(path)
            self.fetch(self._known_file, lambda: vsi.exists(path))
