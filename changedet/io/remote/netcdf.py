"""NetCDF that GDAL reads from a server, as behind a VRT, is read from a temporary copy.

GDAL would feed the NetCDF library from a thread of its own, which fills a failed read with
whatever its buffer held, and cannot call Python to have it checked.
"""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Callable

from changedet.core.signals import clean_up_at_stop, uninterrupted
from changedet.io.remote import whole
from changedet.io.remote.aliases import PREFIX, Session

_NETCDF = re.compile(
    r'NETCDF:"(?P<quoted>[^"]+)".*|NETCDF:(?P<bare>[^:"]+).*|(?P<file>/.*\.(?:nc4?|cdf))',
    re.IGNORECASE,
)
_SIDECAR = ".aux.xml"
_removals: list[Callable[[], object]] = []


def made_local(alias: str, session: Session) -> str:
    """The name with a local file in place of an aliased NetCDF file. Any other stays as it is."""
    match = _NETCDF.fullmatch(alias)
    if not match or PREFIX not in (file := match[match.lastgroup or 0]):
        return alias
    if os.path.isfile(address := session.real_name(file)):
        return alias.replace(file, address)
    if file not in session.copies:
        copy = os.path.join(_folder_for(session), os.path.basename(file))
        if not whole.save(file, copy):
            return alias
        whole.save(file + _SIDECAR, copy + _SIDECAR)
        session.copies[file] = copy
    return alias.replace(file, session.copies[file])


def _folder_for(session: Session) -> str:
    """It lasts as long as the session."""
    with uninterrupted():
        folder = tempfile.mkdtemp(prefix="changedet-")
        _removals.append(weakref.finalize(session, shutil.rmtree, folder, ignore_errors=True))
    return folder


def _remove_all() -> None:
    for remove in _removals:
        remove()


clean_up_at_stop(_remove_all)
