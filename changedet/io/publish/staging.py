"""A locked, hidden folder beside the outputs, and the renames that publish what it holds.

.changedet-KEY/lock       held while a run lives; the system frees it even after SIGKILL
.changedet-KEY/new/       finished outputs
.changedet-KEY/old/       what they replace, until the last one is in place
.changedet-KEY/journal    the names being published, so that the renames can be undone
.changedet-KEY/scratch/   temporary files
"""

import errno
import json
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import filelock

from changedet.core.errors import ChangedetError
from changedet.core.signals import uninterrupted

PREFIX = ".changedet-"


class Staging:
    def __init__(self, folder: Path, key: str) -> None:
        self.folder = folder
        self.root = folder / f"{PREFIX}{key}"
        self.new, self.old = self.root / "new", self.root / "old"
        self.scratch = self.root / "scratch"
        self._journal = self.root / "journal"
        self._lock: filelock.BaseFileLock | None = None
        self._created: list[Path] = []

    def acquire(self, target: str) -> None:
        """Take the lock, and undo whatever a killed run left half done."""
        with uninterrupted():
            for attempts_left in reversed(range(20)):
                try:
                    self._lock = self._take_lock(target)
                    break
                except FileNotFoundError:  # A run that was ending removed the folder meanwhile.
                    if not attempts_left:
                        raise
            self._clear()
            for folder in (self.new, self.old, self.scratch):
                folder.mkdir()

    def release(self) -> None:
        """Undo an unfinished swap, and leave nothing behind that was not published."""
        with uninterrupted():
            if self._lock is not None:
                try:
                    self._clear()
                    (self.root / "lock").unlink(missing_ok=True)
                finally:
                    self._lock.release()
                    self._lock = None
            for folder in (self.root, *self._created):
                with suppress(OSError):  # Not empty: published into, or in use by another run.
                    folder.rmdir()

    def swap(self, names: Sequence[str], obsolete: Sequence[str]) -> None:
        """Publish ``names`` and remove ``obsolete``. The last name's arrival makes it final.

        Each step is on the disk before the next begins, so a power cut is no worse than a kill.
        """
        draft = self.scratch / "journal"
        draft.write_text(json.dumps(list(names)))
        _sync(draft, *self.new.rglob("*"), self.new)
        draft.replace(self._journal)
        _sync(self.root, self.folder, *(made.parent for made in self._created))
        *others, last = names
        # The last name vouches for the others, so it is absent while they change.
        for name in [last, *obsolete] if others else obsolete:
            with suppress(FileNotFoundError):
                (self.folder / name).replace(self.old / name)
        for name in others:
            self._back_up(name)
        _sync(self.old, self.folder)
        for name in others:
            (self.new / name).replace(self.folder / name)
        _sync(self.folder)
        (self.new / last).replace(self.folder / last)
        _sync(self.folder, self.new)

    def _back_up(self, name: str) -> None:
        if os.path.lexists(self.folder / name):
            try:  # With a link, the name is never missing for someone who is reading it.
                os.link(self.folder / name, self.old / name, follow_symlinks=False)
            except OSError:
                (self.folder / name).replace(self.old / name)

    def _clear(self) -> None:
        if self._journal.exists():
            self._roll_back(self._journalled())
            self._journal.unlink()
        for folder in (self.new, self.old, self.scratch):
            for _ in range(10):  # Workers may still be adding scratch files.
                shutil.rmtree(folder, ignore_errors=True)
                if not folder.exists():
                    break

    def _journalled(self) -> list[str]:
        """The names of the swap. For a damaged journal, those that it had yet to publish."""
        with suppress(ValueError, TypeError):
            if names := list(filter(is_plain_name, json.loads(self._journal.read_bytes()))):
                return names
        return sorted(path.name for path in self.new.glob("*"))

    def _roll_back(self, names: list[str]) -> None:
        """Safe to repeat, should this be killed in its turn."""
        if not names or not (self.new / names[-1]).exists():
            return
        backups = sorted(self.old.glob("*"), key=lambda path: path.name == names[-1])
        # A folder cannot be renamed over another.
        for name in [*names, *(backup.name for backup in backups if backup.is_dir())]:
            if not (self.new / name).exists():
                with suppress(FileNotFoundError):
                    (self.folder / name).replace(self.new / name)
        for backup in backups:
            backup.replace(self.folder / backup.name)
        _sync(self.folder)

    def _take_lock(self, target: str) -> filelock.BaseFileLock:
        self._created += [p for p in (self.folder, *self.folder.parents) if not p.exists()]
        self.root.mkdir(parents=True, exist_ok=True)
        # A soft lock would outlive a killed run, and keep every later one out.
        lock = filelock.FileLock(self.root / "lock", thread_local=False, fallback_to_soft=False)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise ChangedetError(
                f"Another run is writing to {target}. Wait for it, or choose another output."
            ) from None
        except OSError as error:
            # Some cluster file systems have no locks. Working unlocked beats not working.
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
        return lock


def _sync(*paths: Path) -> None:
    """Force files, and the names in folders, to the disk."""
    for path in paths:
        try:
            descriptor = os.open(path, os.O_RDONLY)
        except PermissionError:  # A folder may be writable and not readable.
            continue
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP):
                raise OSError(error.errno, error.strerror, str(path)) from error
        finally:
            os.close(descriptor)


def is_plain_name(name: object) -> bool:
    """Whether a name read from a file stays inside the folder that it is joined to."""
    return isinstance(name, str) and name not in ("", ".", "..") and not {"/", "\0"} & set(name)


def final_path(path: Path) -> Path:
    """Where a staged file will be published, which is the name that its user knows."""
    staged = path.parent.parent.name.startswith(PREFIX)
    return path.parents[2] / path.name if staged else path


def write_failure(file: Path | str, cause: object) -> ChangedetError:
    return ChangedetError(
        f"Cannot write {file}: {cause}. Check the free space, the quota and the limit on file size."
    )
