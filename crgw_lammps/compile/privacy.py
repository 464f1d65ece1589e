"""Whether another user could change a file or a folder. The cache holds code that we run."""

import errno
import grp
import os
import pwd
import shlex
import stat
from contextlib import suppress
from functools import cache
from pathlib import Path

_MOST_LINKS = 40
_ACCESS_LIST = "system.posix_acl_access"


class NotPrivateError(OSError):
    """Another user could change a path. `cure` is a command that prevents it, if there is one."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(cause)
        self.cure = cure


def private_folder(folder: Path, create: bool = False) -> Path:
    """Returns the real path of an absolute `folder`, unless another user could fill or swap it.

    Links are followed by hand, since every folder that they pass through counts too.

    Args:
        create: make the missing folders, private whatever the umask.
    """
    here, ahead, links = Path("/"), list(folder.parts), 0
    while ahead:
        name = ahead.pop(0)
        path = here.parent if name == ".." else here / name
        if create and not os.path.lexists(path):
            with suppress(FileExistsError):  # Another rank was quicker.
                path.mkdir(mode=0o700)
        status = path.lstat()
        if stat.S_ISLNK(status.st_mode):
            if here.stat().st_mode & stat.S_ISVTX:  # Only there can a link's owner replace it.
                _require_owner(path, status)
            if (links := links + 1) > _MOST_LINKS:
                raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(folder))
            ahead[:0] = path.readlink().parts
            continue
        if not stat.S_ISDIR(status.st_mode):
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(path))
        if status.st_mode & stat.S_ISVTX:  # As in /tmp, nobody else can move what we put there.
            _require_owner(path, status)
        else:
            require_private(path, status)
        here = path
    require_private(here, here.stat())
    return here


def require_private(path: Path, status: os.stat_result) -> None:
    """Raises `NotPrivateError` unless only the user and root can write to this one path."""
    _require_owner(path, status)
    # On a sticky folder the write bits are meant, and other users depend on them.
    cure = "" if status.st_mode & stat.S_ISVTX else f"chmod go-w {shlex.quote(str(path))}"
    if status.st_uid != os.geteuid():
        cure = ""
    if status.st_mode & stat.S_IWOTH:
        raise NotPrivateError(f"every user can write to {path}", cure)
    if status.st_mode & stat.S_IWGRP:
        if _has_access_list(path):  # The group's bits then stand for all whom the list names.
            raise NotPrivateError(f"an access list may let others write to {path}", cure)
        if not _holds_only_us(status.st_gid):
            raise NotPrivateError(f"others in its group can write to {path}", cure)


def _require_owner(path: Path, status: os.stat_result) -> None:
    if status.st_uid not in (0, os.geteuid()):
        raise NotPrivateError(f"{path} belongs to another user (uid {status.st_uid})")


def _has_access_list(path: Path) -> bool:
    with suppress(OSError, AttributeError):  # Only Linux has the call.
        return _ACCESS_LIST in os.listxattr(path)
    return False


@cache
def _holds_only_us(group_id: int) -> bool:
    """Whether a group is known to have no members but this user and root."""
    try:
        group, user = grp.getgrgid(group_id), pwd.getpwuid(os.geteuid())
    except KeyError:
        return False
    trusted = {user.pw_name, "root"}
    if not trusted.issuperset(group.gr_mem):
        return False
    # A group does not list those whose primary group it is.
    accounts = pwd.getpwall()
    if any(one.pw_gid == group_id and one.pw_name not in trusted for one in accounts):
        return False
    # A directory service may hide its accounts. Then only the name shows a group to be personal.
    return group.gr_name in trusted or user in accounts
