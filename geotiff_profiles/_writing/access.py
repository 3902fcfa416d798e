"""Gives a new file the access of the one that it replaces, and never more."""

import contextlib
import errno
import os
import stat

_POSIX_ACL = "system.posix_acl_access"
_ACLS = (_POSIX_ACL, "system.nfs4_acl")
_LABELS = ("security.selinux", "security.SMACK64")
OWNER_ONLY = 0o600


def copy_access(old: str, new: str) -> None:
    """`new` starts as `OWNER_ONLY`, and stays so where the old access cannot be expressed."""
    was = os.stat(old)
    with contextlib.suppress(OSError, AttributeError):  # not ours to give, or not POSIX
        os.chown(new, -1, was.st_gid)
        os.chown(new, was.st_uid, -1)
    mode, attributes = stat.S_IMODE(was.st_mode), _attributes(old)
    for label in attributes.intersection(_LABELS):
        with contextlib.suppress(OSError):  # the policy's to decide
            os.setxattr(new, label, os.getxattr(old, label))
    acls = attributes.intersection(_ACLS)
    try:
        if _POSIX_ACL in _attributes(new):  # from the folder's default, which the old file lacked
            os.removexattr(new, _POSIX_ACL)
        if os.stat(new).st_gid != was.st_gid:
            # Under another group, anyone may have moved between the group and the others.
            common = 0 if acls else mode >> 3 & mode & 0o7
            mode, acls = mode & 0o700 | common << 3 | common, set()
        if not acls:
            os.chmod(new, mode)
        for acl in acls:  # which sets the mode too
            os.setxattr(new, acl, os.getxattr(old, acl))
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.EINVAL):
            raise


def _attributes(path: str) -> set[str]:
    try:
        return set(os.listxattr(path))
    except AttributeError:  # not Linux
        return set()
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        return set()
